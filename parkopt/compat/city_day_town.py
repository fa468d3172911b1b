"""`Town`, from which copies of the first city_day.py build their equations."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from parkopt.errors import InputError
from parkopt.support.city_day.city import City
from parkopt.support.city_day.city import some_of as some_of
from parkopt.support.city_day.schema import FIT_FEES, table_or_empty
from parkopt.support.city_day.supply import rows_for

Choice = tuple[str, str, str]  # class, lot, period
Visit = tuple[str, str, str]  # class, destination, period


class Town(City):
    """A city whose lots' appeal goes with their spaces, and whose time limits decide how long their users stay."""

    @cached_property
    def usual_fees(self) -> np.ndarray:
        """The fees during the counts, by lot and period."""
        if self.fitted is None:
            return np.zeros_like(self.fees)
        return self.fees_of(
            self._tariffs_of(self.fitted, rows_for(table_or_empty(self.case.tables, FIT_FEES), self.day))
        )

    def walks_by_name(self) -> list[tuple[str, str, float]]:
        """Return the destination, lot and minutes of each walk."""
        to, lot, minutes = self.walks
        return list(zip(self.destinations.index[to], self.lots.index[lot], minutes.tolist(), strict=True))

    def choices_and_visits(self) -> tuple[dict[Choice, float], dict[Visit, tuple[float, float]]]:
        """Return the factor on the appeal of each choice, and the trips and usual access of each visit."""
        if not all(tariff.is_hourly for tariff in self.tariffs):
            raise InputError(
                "fees.csv: this model file is older than after_min, entry_fee and max_per_day, and would ignore them; "
                "carry your edits over to a new copy of city_day.py"
            )
        choices: dict[Choice, float] = {}
        visits = {}
        to, lot, _ = self.walks
        constants = self._constants() * self.is_open
        names = list(self.lots.index)
        for class_id, of_class in self.demand[self.demand["trips"] > 0].groupby("class_id", sort=False):
            allowed = self.use_by(class_id)[0]
            for slot, rows in of_class.groupby("slot"):
                period = self.clock[slot]
                factors = constants[:, slot] * allowed
                places = self.destinations.index.get_indexer(rows["destination"])
                usable = (factors[lot] > 0) & np.isin(to, places)
                reached = rows[np.isin(places, to[usable])]
                choices |= {(class_id, names[each], period): float(factors[each]) for each in np.unique(lot[usable])}
                for destination, trips, access in reached[["destination", "trips", "usual_access"]].to_numpy():
                    visits[class_id, destination, period] = trips, np.nan if access is None else access
        return choices, visits

    def _constants(self) -> np.ndarray:
        """The factors on the lots' appeal. A later fit gives the appeal itself, from which they follow."""
        constants = self.of_fit("constant", 1.0)
        appeal = self.of_fit("appeal", np.nan)
        if np.isnan(appeal).all():
            return constants
        spaces = self.case.tables["fit_parking"].set_index("lot_id")["spaces"].reindex(self.lots.index).to_numpy()
        search_cost = self.parameters.search_weight_per_min * self.of_fit("search_min", 0.0)
        return np.where(np.isnan(appeal), constants, constants * appeal * np.exp(search_cost) / spaces[:, None])

    def presences(self, choices: list[Choice]) -> dict[Choice, list[tuple[int, float]]]:
        """For a car that makes each choice, list the periods that it stays, with its share of each.

        Periods are counted on from the day's midnight. Everyone leaves when a lot closes.
        """
        count = len(self.clock)
        row_of = {lot: row for row, lot in enumerate(self.lots.index)}
        slot_of = {period: slot for slot, period in enumerate(self.clock)}
        staying = np.hstack([self.of_fit("staying", 1.0) * self.is_open, self.is_open]).tolist()
        shares = {class_id: [each.tolist() for each in self.use_by(class_id)[1]] for class_id in self.classes.index}
        found = defaultdict(list)
        for class_id, lot, period in choices:
            row = row_of[lot]
            first = slot_of[period]
            kept = 1.0
            for slot, share in enumerate(shares[class_id][row], start=first):
                if slot > first:
                    kept *= staying[row][slot if slot < count else count + slot % count]
                if not kept:
                    break
                found[class_id, lot, period].append((slot, kept * share))
        return found

    @cached_property
    def _has_price_scales(self) -> bool:
        return self.fitted is not None and bool(self.fitted["price_scale"].notna().all())

    def price_scales(self) -> dict[str, float]:
        """Return each lot's weight of a payment, per unit of elasticity.

        Where the fit gives none, it is the weight that gives the elasticity if all lots have the typical fee.
        """
        if self.fitted is not None and self._has_price_scales:
            return self.fitted["price_scale"].to_dict()
        paying = self.classes[~self.classes["permit"].astype(bool)]
        hours = [self.stays[name].mean_min / 60 * weight for name, weight in paying["price_sensitivity"].items()]
        payment = self.parameters.typical_fee_per_h * np.mean(hours or [1.0])
        return dict.fromkeys(self.lots.index, 1 / float(self.parameters.access_elasticity * payment))

    def mean_price_scale(self) -> float:
        """Return the mean over the lots of the fit, so that an edit to parking.csv leaves welfare's unit alone."""
        if self._has_price_scales:
            return float(np.mean(list(self.case.tables["fit_lots"]["price_scale"])))
        return float(np.mean(list(self.price_scales().values())))

    def warnings(self) -> list[str]:
        if self.fitted is None or self._has_price_scales:
            return super().warnings()
        rough = (
            "The model file is older than the fit, so it meets price_elasticity only roughly; "
            "carry your edits over to a new copy of city_day.py"
        )
        return [*super().warnings(), rough]
