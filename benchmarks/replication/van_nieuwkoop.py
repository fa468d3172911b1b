"""Van Nieuwkoop, Axhausen and Rutherford (2016): their garages and demand, on invented streets."""

import parkopt
from replication.output import Page, beside, solved

TITLE = "Van Nieuwkoop, Axhausen and Rutherford (2016)"
SCENARIOS = ("reference", "curb_pricing", "garage_pricing", "pricing", "system_optimum")
# By table: a label, the metric, its unit and form, and the published value in each scenario.
TABLES: dict[str, list[tuple[str, str, int, str, tuple[float, ...]]]] = {
    "5": [
        ("Cost, 1,000 CHF", "generalised_cost", 1000, ".1f", (57.5, 57.1, 35.5, 28.7, 21.6)),
        ("Trip, min", "mean_trip_min", 1, ".1f", (18.00, 13.61, 12.46, 11.00, 10.73)),
    ],
    "8": [
        ("Curb found", "curb_success", 1, ".2f", (0.07, 1, 0.19, 1, 1)),
        ("Garage found", "garage_success", 1, ".2f", (0.49, 0.49, 1, 1, 1)),
        ("Curb occupancy", "curb_occupancy", 1, ".2f", (1, 1, 0.57, 0.87, 0.90)),
        ("Garage occupancy", "garage_occupancy", 1, ".2f", (0.68, 0.68, 0.94, 0.75, 0.74)),
        ("Walk, min", "mean_walk_min", 1, ".1f", (7.15, 6.96, 6.87, 6.69, 6.75)),
    ],
    "10": [
        ("Garages, 1,000 CHF", "garage_revenue", 1000, ".1f", (13.3, 13.3, 6.4, 3.1, 0)),
        ("Curb, 1,000 CHF", "curb_revenue", 1000, ".1f", (8.3, 17.7, 4.7, 4.4, 0)),
        ("All, 1,000 CHF", "revenue", 1000, ".1f", (21.5, 30.9, 11.1, 7.4, 0)),
    ],
}
# Table 6, under garage pricing and under the pricing of both.
GARAGE_FEES = {
    "Central": (5.82, 3.92), "Globus": (2.81, 1.86), "Hohe Promenade": (1.32, 0.44), "Talgarten": (1.31, 0.15),
    "Gessnerallee": (0, 0), "Sihlporte": (0, 0), "Centrum Garage": (0, 0), "Migros City": (1.81, 0.84),
    "ETH HG": (2.46, 1.07), "Jelmoli": (0.55, 0), "Urania": (2.31, 1.29), "Opera": (0, 0),
}  # fmt: skip
CURB_FEES = {"mean": (5.29, 1.26), "min": (2.62, 0.0), "max": (7.85, 3.15)}  # Table 7: curb pricing, and both
# Table 9: the reference, and the changes from it. Table 11: changes in cost where all have one value of time.
KM = {"search_km": (2734, -0.903, -0.793, -0.924, -0.92), "vehicle_km": (5869, -0.353, -0.309, -0.37, -0.399)}
HOMOGENEOUS = (0.028, -0.349, -0.429, -0.61)
# Table 12: by value of time per minute, the minutes of a trip in the reference and under the pricing of both.
TRIP_MIN = {
    0.4: (20.38, 13.81), 0.5: (17.96, 12.16), 0.6: (17.73, 10.60), 0.7: (17.02, 9.20), 0.8: (16.74, 9.40),
    0.9: (15.21, 6.79),
}  # fmt: skip


def rebuild(page: Page) -> None:
    page.say("The paper's streets are unpublished. Those of `downtown` are invented, and nothing is tuned.")
    case = parkopt.load_case("downtown")
    results = {name: solved(case, name) for name in SCENARIOS}
    for number, columns in TABLES.items():
        rows = [{"Scenario": f"`{name}`"} for name in SCENARIOS]
        for label, metric, unit, form, published in columns:
            for row, value, result in zip(rows, published, results.values(), strict=True):
                row |= beside(label, value, result.metrics[metric] / unit, form)
        page.table(f"table-{number}", f"Table {number}", rows)
    _fees(page, results)
    _changes(page, case, results)
    _classes(page, results)


def _fees(page: Page, results: dict[str, parkopt.Result]) -> None:
    lots = {name: result.tables["parking"].set_index("lot_id") for name, result in results.items()}
    rows = [
        {"Garage": garage}
        | beside("`garage_pricing`", alone, lots["garage_pricing"]["fee_per_h"][garage], ".2f")
        | beside("`pricing`", both, lots["pricing"]["fee_per_h"][garage], ".2f")
        for garage, (alone, both) in GARAGE_FEES.items()
    ]
    page.table("table-6", "Table 6: garage fees, CHF per hour", rows)
    curb = {name: table.query("kind == 'curb'")["fee_per_h"] for name, table in lots.items()}
    rows = [
        {"Of all lots": how}
        | beside("`curb_pricing`", alone, curb["curb_pricing"].agg(how), ".2f")
        | beside("`pricing`", both, curb["pricing"].agg(how), ".2f")
        for how, (alone, both) in CURB_FEES.items()
    ]
    page.table("table-7", "Table 7: curb fees, CHF per hour", rows)


def _changes(page: Page, case: parkopt.Case, results: dict[str, parkopt.Result]) -> None:
    rows = [{"Scenario": f"`{name}`"} for name in SCENARIOS]
    for label, (metric, published) in zip(("Searching", "All traffic"), KM.items(), strict=True):
        first, *others = (result.metrics[metric] for result in results.values())
        rows[0] |= beside(label, published[0], first, ",.0f")
        for row, change, km in zip(rows[1:], published[1:], others, strict=True):
            row |= beside(label, change, km / first - 1, "+.0%")
    page.table("table-9", "Table 9: km driven, and changes from the reference", rows)
    first, *costs = (solved(case, name, homogeneous=True).metrics["generalised_cost"] for name in SCENARIOS)
    rows = [
        {"Scenario": f"`{name}`"} | beside("Change in cost", change, cost / first - 1, "+.1%")
        for name, change, cost in zip(SCENARIOS[1:], HOMOGENEOUS, costs, strict=True)
    ]
    page.table("table-11", "Table 11: if all drivers have the same value of time", rows)


def _classes(page: Page, results: dict[str, parkopt.Result]) -> None:
    classes = {
        name: result.tables["classes"].set_index((result.tables["classes"]["value_of_time_per_h"] / 60).round(1))
        for name, result in results.items()
    }
    minutes = {name: table[["drive_min", "search_min", "walk_min"]].sum(axis=1) for name, table in classes.items()}
    rows = [
        {"Value of time, CHF per min": str(value)}
        | beside("`reference`", before, minutes["reference"][[value]].mean(), ".1f")
        | beside("`pricing`", after, minutes["pricing"][[value]].mean(), ".1f")
        for value, (before, after) in TRIP_MIN.items()
    ]
    page.table("table-12", "Table 12: minutes per trip", rows)
    with page.figure("figures-3-4", "Figures 3 and 4", 2) as (shares, costs):
        for name, result in results.items():
            parked = result.tables["parking"].groupby("kind")["parked"].sum()
            shares.barh(name, 100 * parked["garage"] / parked.sum())
            by_value = classes[name].groupby(level=0)[["cost_per_trip", "km_per_trip"]].mean()
            costs.plot(by_value["cost_per_trip"] / by_value["km_per_trip"], "o-", label=name)
        shares.set(title="Drivers who park in garages", xlabel="%")
        shares.invert_yaxis()
        costs.set(title="Generalised cost per km", xlabel="Value of time, CHF per min", ylabel="CHF")
