"""Yu (2019): the allocation of curb spaces. The thesis gives no arrival profile, so two are tried."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gamma

import parkopt
from parkopt.support.curb_allocation.district import District
from parkopt.support.curb_allocation.readout import delay_by_state
from replication.output import Page, beside, solved

TITLE = "Yu (2019)"
USES = ["parking", "pick-up", "loading"]
# Through share, shares of the uses, trips; then Table A1's static allocation, and Table 3.6's static and dynamic cost.
# In the copy at hand the allocation of the last instance is illegible.
PUBLISHED: list[tuple[float, list[float], int, tuple[float, ...] | None, float, float]] = [
    (0.5, [0.6, 0.3, 0.1], 4500, (210.55, 40.50, 8.96), 27725, 21809),
    (0.5, [0.6, 0.3, 0.1], 6000, (184.86, 62.57, 12.57), 126305, 125118),
    (0.5, [0.6, 0.2, 0.2], 4500, (214.90, 26.36, 18.73), 26701, 21905),
    (0.5, [0.6, 0.2, 0.2], 6000, (193.97, 40.97, 25.06), 122349, 121634),
    (0.5, [0.6, 0.1, 0.3], 4500, (218.33, 13.62, 28.04), 26148, 22810),
    (0.5, [0.6, 0.1, 0.3], 6000, (191.55, 28.52, 39.93), 119837, 117488),
    (0.7, [0.6, 0.3, 0.1], 4500, (226.75, 27.57, 5.68), 9022, 6272),
    (0.7, [0.6, 0.3, 0.1], 6000, (218.94, 33.77, 7.30), 16055, 12153),
    (0.7, [0.6, 0.2, 0.2], 4500, (227.09, 21.92, 10.98), 9156, 6381),
    (0.7, [0.6, 0.2, 0.2], 6000, (220.31, 25.12, 14.57), 15995, 12104),
    (0.7, [0.6, 0.1, 0.3], 4500, (227.41, 16.04, 16.55), 9344, 6570),
    (0.7, [0.6, 0.1, 0.3], 6000, (223.74, 14.40, 21.85), 15963, 12314),
    (0.5, [0.8, 0.1, 0.1], 4500, (235.03, 15.94, 9.04), 94634, 92886),
    (0.5, [0.8, 0.1, 0.1], 6000, (210.83, 34.45, 14.72), 142442, 141200),
    (0.7, [0.8, 0.1, 0.1], 4500, (245.42, 9.09, 5.48), 12888, 9348),
    (0.7, [0.8, 0.1, 0.1], 6000, None, 26158, 20242),
]
INSTANCES: list[dict[str, Any]] = [
    {"through_share": through, "use_shares": shares, "trips": trips} for through, shares, trips, *_ in PUBLISHED
]
# `search` is the default's local search without the relaxation's start, and takes a third of the time.
METHODS: dict[str, dict[str, str]] = {
    "static": {"method": "search"},
    "fixed": {"policy": "fixed"},
    "all_parking": {"policy": "fixed", "only_use": "parking"},
    "csah1": {"method": "csah1"},
    "csah2": {"method": "csah2"},
    "dynamic": {"policy": "dynamic", "method": "search"},
}
HEURISTICS = ("csah1", "csah2")
# Minutes per car without searching, and searching by use (Table 3.5).
DELAYS = {
    "fixed": (50.38, 126.66, 38.79, 49.04),
    "static": (22.90, 95.48, 21.45, 23.93),
    "dynamic": (22.34, 94.40, 20.93, 24.12),
    "csah1": (27.68, 92.78, 60.30, 26.57),
    "csah2": (24.40, 88.56, 50.89, 60.50),
}
# The means of Tables 2.6 to 2.9, by the same states.
SENSITIVITY = {
    "all_parking": {"delay_min": (61.9, 93.33, 272.08, 305.14), "distance_km": (0.17, 1.06, 6.13, 10.21)},
    "fixed": {"delay_min": (36.52, 111.09, 32.81, 36.82), "distance_km": (0.21, 7.8, 37.47, 71.78)},
}
STATES = {"congestion": "Not searching"} | {f"searching, {use}": f"Searching, {use}" for use in USES}
SMALL = {"street_km": 1.0, "lane_km": 1.0, "horizon_min": 180, "epoch_min": 60}
# By starting use, the per cent by which CSAH1 and CSAH2 fall short of the thesis's solver (Tables 3.7 and 3.8).
START_GAPS = {
    "Small": {"parking": (0.59, 0.59), "pick-up": (-0.86, -4.48), "loading": (-4.48, 3.25)},
    "Detroit": {"parking": (5.27, 1.18), "pick-up": (-0.39, -0.39), "loading": (-0.39, -0.38)},
}
Solved = dict[str, list[parkopt.Result]]  # by method, a result for each instance


def detroit(*, peaked: bool) -> parkopt.Case:
    """Without block faces, which do not affect the totals. The peak is a gamma density of shape 4 and mean 120 min."""
    case = parkopt.load_case("detroit-curb")
    for name in ("faces", "face_today", "face_demand"):
        del case.tables[name]
    if peaked:
        edges = np.arange(361.0)
        weights = np.diff(gamma.cdf(edges, 4, scale=30))
        case.tables["profile"] = pd.DataFrame(
            {"use": "all", "start_min": edges[:-1], "end_min": edges[1:], "weight": weights}
        )
    return case


def rebuild(page: Page) -> None:
    cases = {"example": detroit(peaked=False), "peaked": detroit(peaked=True)}
    found: dict[str, Solved] = {profile: {} for profile in cases}
    for name, settings in METHODS.items():
        for profile, case in cases.items():
            found[profile][name] = [solved(case, "static", **instance, **settings) for instance in INSTANCES]
        if name == "static":
            _allocations(page, found)
    for profile, results in found.items():
        _against_static(page, profile, results)
    _costs(page, found)
    _delays(page, found)
    _queueing_diagrams(page)
    _sensitivity(page)
    _small_case(page)
    _starting_points(page)


def _metric(results: list[parkopt.Result], name: str = "net_benefit") -> np.ndarray:
    return np.array([result.metrics[name] for result in results])


def _split(result: parkopt.Result) -> np.ndarray:
    return result.tables["allocation"].query("epoch == 0")["spaces"].to_numpy()


def _shortfall(results: list[parkopt.Result], best: list[parkopt.Result]) -> float:
    """In per cent of the optima's size. A mean of each instance's share would hang on those whose optimum is near 0."""
    return 100 * (_metric(best) - _metric(results)).sum() / np.abs(_metric(best)).sum()


def _against_static(page: Page, profile: str, found: Solved) -> None:
    rows, published = [], {"csah1": 5.27, "csah2": 1.18}
    for name, results in found.items():
        gain = _metric(results) - _metric(found["static"])
        rows.append(
            {"Method": f"`{name}`", "Better": (gain > 1e-6).sum(), "Equal": (abs(gain) <= 1e-6).sum()}
            | {"Worse": (gain < -1e-6).sum(), "Mean difference, USD": f"{gain.mean():+,.0f}"}
            | beside("Shortfall, %", published.get(name), _shortfall(results, found["static"]), ".2f")
            | {"Instances in gridlock": (_metric(results, "gridlock_min") > 0).sum()}
            | {"Instances with over 10 unserved": (_metric(results, "unserved") > 10).sum()}
            | {"Slowest, CPU s": f"{_metric(results, 'cpu_seconds').max():.1f}"}
        )
    page.table(f"table-3.4-{profile}", f"Table 3.4: the 16 instances against `static`, {profile} profile", rows)


def _allocations(page: Page, found: dict[str, Solved]) -> None:
    known = [place for place, row in enumerate(PUBLISHED) if row[3]]
    paper = np.array([PUBLISHED[place][3] for place in known])
    ours = {profile: np.array(list(map(_split, each["static"]))) for profile, each in found.items()}
    rows = [
        {"Trips": trips, "Through": through, "Shares": ", ".join(map(str, shares))}
        | {"Paper": ", ".join(f"{spaces:.0f}" for spaces in split or ())}
        | {f"parkopt, {profile}": ", ".join(map(str, splits[place])) for profile, splits in ours.items()}
        for place, (through, shares, trips, split, *_) in enumerate(PUBLISHED)
    ]
    page.table("table-A1", "Table A1: the best static spaces for parking, pick-up and loading", rows)
    moved = {profile: abs(splits[known] - paper).sum(axis=1) / 2 for profile, splits in ours.items()}
    rows = [
        {"Profile": profile, "Median": f"{np.median(spaces):.0f}", "Most": f"{spaces.max():.0f}"}
        for profile, spaces in moved.items()
    ]
    page.table("table-A1-summary", "Spaces, of 260, that have another use than in Table A1", rows)
    with page.figure("table-A1", "Table A1: the best static allocation of each instance", 3) as axes:
        for place, (panel, use) in enumerate(zip(axes, USES, strict=True)):
            for (profile, splits), marker in zip(ours.items(), "ox", strict=True):
                panel.plot(paper[:, place], splits[known, place], marker, label=f"{profile} profile")
            panel.axline((paper[0, place],) * 2, slope=1, color="grey", lw=0.8)
            panel.set(title=f"Spaces for {use}", xlabel="Thesis", ylabel="parkopt")


def _costs(page: Page, found: dict[str, Solved]) -> None:
    rows = [
        {"Instance": place + 1}
        | {
            f"{policy.capitalize()}: {source}": f"{cost:,.0f}"
            for policy, published in zip(("static", "dynamic"), row[4:], strict=True)
            for source, cost in (
                ("paper", published),
                *((f"parkopt, {profile}", -_metric(each[policy])[place]) for profile, each in found.items()),
            )
        }
        for place, row in enumerate(PUBLISHED)
    ]
    page.table("table-3.6", "Table 3.6: cost of delay less revenue, USD", rows)


def _per_car(tables: list[pd.DataFrame], column: str) -> pd.Series:
    return pd.concat(tables).groupby("state")[f"{column}_per_car"].mean()


def _delays(page: Page, found: dict[str, Solved]) -> None:
    rows = []
    for name, published in DELAYS.items():
        ours = {
            key: _per_car([result.tables["delay"] for result in each[name]], "delay_min") for key, each in found.items()
        }
        rows += [
            {"Method": f"`{name}`", "State": label, "Paper": f"{minutes:.1f}"}
            | {f"parkopt, {profile}": f"{by_state[state]:.1f}" for profile, by_state in ours.items()}
            for (state, label), minutes in zip(STATES.items(), published, strict=True)
        ]
    page.table("table-3.5", "Table 3.5: minutes of delay per car, mean of the 16 instances", rows)


def _small_instances(spaces: int) -> list[dict[str, Any]]:
    return [each | SMALL | {"spaces": spaces, "trips": {4500: 600, 6000: 800}[each["trips"]]} for each in INSTANCES]


def _small_case(page: Page) -> None:
    """Table 3.1 leaves out the spaces. Table 3.7 begins from 260, at which the curb is never short; 50 is assumed."""
    case, rows = detroit(peaked=False), []
    for spaces in (260, 50):
        best = "enumeration" if spaces < 100 else "search"
        found = {
            name: [solved(case, "static", **instance, method=name) for instance in _small_instances(spaces)]
            for name in (best, *HEURISTICS)
        }
        for (name, results), minutes, gap in zip(found.items(), (38.86, 3.33, 3.52), (None, 0.59, 0.59), strict=True):
            rows.append(
                {"Spaces": spaces, "Method": f"`{name}`"}
                | beside("Shortfall, %", gap, _shortfall(results, found[best]), ".2f")
                | beside("Mean time, s", 60 * minutes, _metric(results, "cpu_seconds").mean(), ",.1f")
            )
    page.table("table-3.2", "Tables 3.1 and 3.2: the small case", rows)


def _starting_points(page: Page) -> None:
    """As in the thesis, the use that begins with all spaces also has the largest share of the stops."""
    case, rows = detroit(peaked=False), []
    for size, instances in (("Small", _small_instances(50)), ("Detroit", INSTANCES)):
        for place, use in enumerate(USES):
            chosen = [
                each | {"use_shares": np.roll(each["use_shares"], place).tolist(), "start_use": use}
                for each in instances
                if each["through_share"] == 0.5 and each["trips"] > min(other["trips"] for other in instances)
            ]
            best = [solved(case, "static", **each, method="search") for each in chosen]
            row = {"Case": size, "All spaces begin as": use}
            for name, gap in zip(HEURISTICS, START_GAPS[size][use], strict=True):
                results = [solved(case, "static", **each, method=name) for each in chosen]
                row |= beside(f"`{name}`", gap, _shortfall(results, best), ".2f")
            rows.append(row)
    page.table(
        "tables-3.7-3.8",
        "Tables 3.7 and 3.8: per cent short of the search, by starting point, on the 4 busiest instances",
        rows,
    )


def _sensitivity(page: Page) -> None:
    tenths = [each for each in product((6, 7, 8), (1, 2, 3), (1, 2, 3)) if sum(each) == 10]
    grid: dict[str, Any] = {
        "trips": (3500, 4500, 6000),
        "through_share": (0.5, 0.6, 0.7),
        "use_shares": [[tenth / 10 for tenth in each] for each in tenths],
        "free_flow_kmh": (20, 30, 40),
        "give_up_min": (5, 10, 15),
    }
    case, rows = detroit(peaked=False), []
    simulate = parkopt.build(case, "fixed").simulate  # a posted allocation needs no more
    for name, published in SENSITIVITY.items():
        tables = []
        for point in product(*grid.values()):
            district = District(case, case.resolve(name, dict(zip(grid, point, strict=True))))
            spaces = dict(zip(product(range(district.epochs), USES), district.today * district.epochs, strict=True))
            tables.append(delay_by_state(district, simulate(district, spaces)))
        minutes, km = (_per_car(tables, column) for column in published)
        rows += [
            {"Scenario": f"`{name}`", "State": label}
            | beside("Delay, min", published["delay_min"][place], minutes[state], ".1f")
            | beside("Distance, km", published["distance_km"][place], km[state], ".2f")
            for place, (state, label) in enumerate(STATES.items())
        ]
    page.table("tables-2.6-2.9", f"Tables 2.6 to 2.9: per car, mean of {len(tables)} cases", rows)


def _queueing_diagrams(page: Page) -> None:
    middle = {"trips": 4500, "through_share": 0.6, "use_shares": [0.7, 0.2, 0.1], "give_up_min": 10}
    series = solved(detroit(peaked=False), "all_parking", **middle).tables["series"]
    curves = ("entered", "began_search", "reached_curb", "left_curb", "gave_up")
    with page.figure(
        "figures-2.5-2.7", "Figures 2.5 to 2.7: queueing diagrams, with all spaces for parking", 3
    ) as axes:
        for panel, (use, rows) in zip(axes, series.groupby("use", sort=False), strict=True):
            for name, line in zip(curves, ("-", "--", "-", "--", ":"), strict=True):
                label = name.replace("_", " ").capitalize()
                panel.plot(6 + rows["time_min"] / 60, rows[f"cumulative_{name}"], line, label=label)
            panel.set(title=use.capitalize(), xlabel="Hour of the day", ylabel="Cars so far")
