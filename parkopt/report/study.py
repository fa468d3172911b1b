"""What a report is about: results, each with its own case, and one of them as the baseline."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import pandas as pd

from parkopt.cases.case import Case
from parkopt.report.rates import rate_sheet
from parkopt.results.result import Result
from parkopt.support.city_day.fullness import band_peaks


def directs_drivers(result: Result) -> bool:
    """Its fees are zero, but posting them would not bring it about."""
    return bool(result.parameters.get("system_optimum"))


def _rank(result: Result) -> tuple[bool, bool]:
    return "review" not in result.tables, "tariffs_tried" not in result.metrics


class Study:
    def __init__(self, case: Case, results: Sequence[Result], cases: Mapping[str, Case] | None = None) -> None:
        self.case, self.results, self._cases = case, list(results), dict(cases or {})
        self.baseline = self.results[0]
        # A review leads, and then a designed tariff. A result on its own is set against the case's tables.
        self.proposals = sorted(self.results[1:], key=_rank) or self.results

    def case_of(self, result: Result) -> Case:
        if result.scenario not in self._cases:
            name = result.scenario.removesuffix(".versus")
            self._cases[result.scenario] = self.case.for_scenario(name) if name in self.case.scenarios else self.case
        return self._cases[result.scenario]

    def bands_of(self, result: Result) -> pd.DataFrame | None:
        """Return a city day's table `tariffs`, with the baseline's peaks in the same bands and a review's findings."""
        bands = result.tables.get("tariffs", pd.DataFrame())
        if "peak_occupancy" not in bands or result is self.baseline or "occupancy" not in self.baseline.tables:
            return None
        zone_of = result.tables["parking"].set_index("lot_id")["zone"]
        today = band_peaks(self.baseline.tables["occupancy"], zone_of, bands, self.baseline.parameters["period_min"])
        bands = bands.join(today.set_axis(["peak_today", "peak_start_today", "full_chance_today"], axis=1))
        if "review" in result.tables:
            bands = bands.join(result.tables["review"][["advice", "finding", "at_limit"]])
        return bands

    @cached_property
    def sheets(self) -> dict[str, pd.DataFrame]:
        """The rate sheets of the proposals that have one, by scenario."""
        baseline = self.baseline if len(self.results) > 1 else None
        priced = (each for each in self.proposals if not directs_drivers(each))
        sheets = {each.scenario: rate_sheet(self.case_of(each), each, baseline) for each in priced}
        return {name: sheet for name, sheet in sheets.items() if sheet is not None}

    @cached_property
    def face_numbers(self) -> dict[str, int]:
        """For the faces that change in any proposal, the numbers that the list and the map share."""
        tables = [each.tables["face_changes"] for each in self.proposals if "face_changes" in each.tables]
        faces = pd.concat(tables).fillna("") if tables else pd.DataFrame(columns=["street", "face_id"])
        faces = (faces if "rank" in faces else faces.sort_values(["street", "face_id"]))["face_id"]
        return {face: number for number, face in enumerate(dict.fromkeys(faces), start=1)}
