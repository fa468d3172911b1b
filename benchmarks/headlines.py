"""The papers' own headline claims, on the bundled examples."""

from pathlib import Path

from measure import Rows

from parkopt import build, load_case, solve


def regressive_pricing(_: Path) -> Rows:
    """Van Nieuwkoop and others, section 4.5: the change in cost for the lowest and the highest value of time."""
    case = load_case("downtown")
    scenarios = list(case.scenarios)
    costs = {}
    for scenario in scenarios:
        classes = solve(build(case, scenario)).tables["classes"].sort_values("value_of_time_per_h")
        costs[scenario] = classes.assign(cost_per_km=classes["cost_per_trip"] / classes["km_per_trip"]).iloc[[0, -1]]
    for scenario in scenarios[1:]:
        changes = [costs[scenario][name] / costs[scenarios[0]][name] - 1 for name in ("cost_per_km", "cost_per_trip")]
        yield (
            f"`{scenario}`",
            "per km {:+.0%} and {:+.0%}; per trip {:+.0%} and {:+.0%}".format(*changes[0], *changes[1]),
        )


def information_lag(_: Path) -> Rows:
    """Zheng and Geroliminis, section 4.4: feedback's efficiency, against the posted fees with and without the lag."""
    case = load_case("two-regions")
    informed = solve(build(case, "base")).metrics["person_hours"]
    for lag_min in (0.0, 5.0, 10.0, 15.0):
        metrics = solve(build(case, "feedback", {"information_lag_min": lag_min})).metrics
        posted = metrics["person_hours"] + metrics["saved_hours"]
        fixed_base = (informed - metrics["person_hours"]) / metrics["toll_hours"]
        hours = f"{posted:,.0f} h at the posted fees, {metrics['person_hours']:,.0f} under feedback"
        yield (
            f"A lag of {lag_min:g} min",
            f"{hours}; {metrics['toll_efficiency']:.0%}, or {fixed_base:.0%} against no lag",
        )


def fee_ratio(_: Path) -> Rows:
    """Jakob and Menendez, Figure 10: the mean search, and the mean drive to a garage, by the ratio of the fees."""
    case = load_case("zurich-day")
    for ratio in (0.5, 1.0, 1.75, 2.5):
        metrics = solve(build(case, "reference", {"curb_fee_per_h": 3.0 * ratio})).metrics
        yield (
            f"A ratio of {ratio:g}",
            f"{metrics['search_min_mean']:.1f} and {metrics['garage_drive_min_mean']:.1f} min",
        )
