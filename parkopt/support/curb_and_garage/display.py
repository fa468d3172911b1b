"""How the report shows the day's metrics and series. The figure numbers are those of Jakob and Menendez (2019)."""

from parkopt.results.result import Chart, Metric

METRICS = {
    "time_min_total": Metric("Time on the road", "min", "lower", True),
    "conversion_added_min": Metric(
        "Added by the conversion itself",
        "min",
        "lower",
        True,
        "Time on the road, against the same scenario with no curb spaces converted",
    ),
    "search_min_total": Metric(
        "Time looking for a curb space",
        "min",
        "lower",
        True,
        "By all who try the curb; every search counts at least a minute",
    ),
    "garage_drive_min_total": Metric(
        "Getting into garages", "min", "lower", True, "The drive there, and any wait at a full one"
    ),
    "gate_wait_min_total": Metric("of which waiting at a full garage", "min", "lower"),
    "revenue": Metric("Revenue", "{currency}", None, True),
    "curb_revenue": Metric("of which curb", "{currency}"),
    "garage_revenue": Metric("of which garages", "{currency}"),
    "turned_away": Metric("Turned away", "cars", "lower", True, "They want to stay longer than the garages allow"),
    "non_searching_min_total": Metric("Other driving", "min", "lower", meaning="Into, out of and through the area"),
    "through_min_total": Metric("of which through traffic", "min"),
    "cruising_hours": Metric("of which beyond the first minute", "h", "lower"),
    "search_min_mean": Metric("Mean search", "min", "lower", meaning="For each car that begins one"),
    "search_min_per_parker": Metric("Search per car parked on the curb", "min", "lower"),
    "garage_drive_min_mean": Metric(
        "Mean time to get into a garage", "min", "lower", meaning="For each car that tries"
    ),
    "garage_drive_min_per_parker": Metric(
        "The same per car parked anywhere", "min", "lower", meaning="Those there at the start included"
    ),
    "vehicle_km": Metric("All traffic", "km", "lower"),
    "search_km": Metric("of which searching", "km", "lower"),
    "garage_drive_km": Metric("of which bound for garages", "km", "lower"),
    "non_searching_km": Metric("of which other driving", "km", "lower"),
    "garage_choice_share": Metric("First make for a garage", "%", meaning="Of all who want to park"),
    "curb_parkers": Metric("Cars that park on the curb"),
    "garage_parkers": Metric("Cars that park in garages"),
}
_TIME = ("time_min", "Minute")
CHARTS = (
    Chart("Searchers", _TIME, {"searching": "Searching"}, "Cars", clock=True),
    Chart("Time to find a curb space", _TIME, {"expected_search_min": "Search"}, "Minutes", clock=True),  # fig. 8
    Chart("Garage occupancy", _TIME, {"garage_occupancy": "Occupancy"}, "%", clock=True),  # fig. 6
    Chart(
        "Parked cars",
        _TIME,
        {"curb_parked": "Curb", "garage_parked": "Garages"},
        "Cars",
        clock=True,
        limits={"curb_spaces": "Curb spaces", "garage_spaces": "Garage spaces"},
        observed="garage_observed",
    ),
    Chart(
        "Driving to garages",
        _TIME,
        {"to_garage": "Driving to a garage"},
        "Cars",
        meaning="Those that wait at a full garage are included.",
        clock=True,
    ),
    Chart(  # fig. 11
        "Who prefers a garage",
        _TIME,
        {"garage_preference": "Prefer a garage"},
        "%",
        meaning="Of the drivers whose stay is short enough for the curb.",
        clock=True,
    ),
    Chart(  # fig. 9a
        "What the traffic is doing",
        _TIME,
        {"searching_share": "Searching", "to_garage_share": "Bound for a garage", "non_searching_share": "Other"},
        "%",
        table="composition",
        style="stack",
        meaning="Shares of the cars on the road, over ten minutes.",
        clock=True,
    ),
    Chart(  # fig. 9b
        "To and from the garages",
        _TIME,
        {
            "direct_per_min": "Go straight there",
            "switches_per_min": "Give up on the curb",
            "returns_per_min": "Refused",
        },
        "Cars per minute",
        table="composition",
        meaning="Means over ten minutes. Those whom a full garage has refused here go on to search the curb.",
        clock=True,
    ),
    Chart(
        "Fees",
        _TIME,
        {"curb_fee_per_h": "Curb", "garage_fee_per_h": "Garage"},
        "{currency} per hour",
        style="steps",
        clock=True,
    ),
)
