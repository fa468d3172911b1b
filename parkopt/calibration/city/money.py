"""The defaults that are money, in the city's currency."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from parkopt.importers.curb.fees import currency_code

# For a town that is free: a fee worth very roughly two dollars, and a step that a sign can show.
_FEE_AND_STEP_BY_CURRENCY = {
    (2.0, 0.25): "USD EUR GBP CHF CAD AUD NZD SGD",
    (8.0, 1.0): "PLN ILS AED SAR QAR MYR BRL RON",
    (15.0, 2.0): "DKK NOK SEK CNY HKD",
    (40.0, 5.0): "CZK MXN ZAR TWD THB TRY PHP INR",
    (300.0, 50.0): "JPY ISK KES",
    (600.0, 50.0): "HUF",
    (2_000.0, 200.0): "KRW CLP",
    (8_000.0, 1_000.0): "COP",
    (30_000.0, 5_000.0): "IDR VND",
}
_UNKNOWN_CURRENCY = (2.0, 0.25)
_VALUE_OF_TIME = 20 / 3  # in typical fees: 20 an hour where parking costs 3, as in downtown Seattle
_HIGHEST_FEE = 5.0  # in typical fees
_STEPS_IN_A_FEE = (2, 40)  # outside this range, the currency's step does not suit the town's fees


class Money(NamedTuple):
    """The default parameters that are amounts of money, and the default value of time."""

    parameters: dict[str, float]
    value_of_time_per_h: float


def money_defaults(
    parking: pd.DataFrame, fees: pd.DataFrame, currency: str, typical_fee: float | None, notes: list[str]
) -> Money:
    """Return the defaults. All but the step go with the typical fee, so the currency's unit changes no forecast."""
    paid = [fee for fee in (*fees["fee_per_h"], *parking["fee_per_h"].dropna()) if fee > 0]
    code = currency_code(currency)
    ordinary, step = next(
        (key for key, codes in _FEE_AND_STEP_BY_CURRENCY.items() if code in codes.split()), _UNKNOWN_CURRENCY
    )
    typical = float(typical_fee or np.median(paid or [ordinary]))
    if not paid and not typical_fee:
        notes.append(
            "No fee was given, so parking was taken to be free today; if it is not, pass --fees. "
            f"A typical fee of {f'{typical:g} {currency}'.strip()} an hour was assumed. Every "
            "proposed fee goes with it; if fees in towns like this one differ, pass --typical-fee."
        )
    if not _STEPS_IN_A_FEE[0] <= typical / step <= _STEPS_IN_A_FEE[1]:
        unit = 10.0 ** math.floor(math.log10(typical / 8))
        step = max(each * unit for each in (1, 2, 5) if each * unit <= typical / 8 * (1 + 1e-9))
    parameters = {
        "typical_fee_per_h": typical,
        "fee_max_per_h": max(_HIGHEST_FEE * typical, 2 * max(paid, default=0)),
        "rule_step_per_h": round(step, 9),
    }
    return Money(parameters, float(f"{_VALUE_OF_TIME * typical:.8g}"))
