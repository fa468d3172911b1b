"""Currencies, and what a stay at the curb costs."""

from parkopt.support.tariffs.posted import Tariff as Tariff
from parkopt.support.tariffs.posted import Tier as Tier

# The currencies of ISO 4217 whose smallest unit is not a hundredth, by their number of decimals.
_DECIMALS = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
    3: "BHD IQD JOD KWD LYD OMR TND",
    4: "CLF UYW",
}
_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}
NO_CURRENCY = "XXX"


def currency_code(currency: str) -> str:
    """Return the ISO 4217 code of a currency's code or sign. For anything else it is "XXX", that standard's none."""
    code = _SIGNS.get(currency.strip(), currency.strip().upper())
    return code if len(code) == 3 and code.isascii() and code.isalpha() else NO_CURRENCY


def smallest_units(currency: str) -> int:
    """Return how many of a currency's smallest units make one unit: 100 cents, or 1 yen."""
    code = currency_code(currency)
    return 10 ** next((decimals for decimals, codes in _DECIMALS.items() if code in codes.split()), 2)
