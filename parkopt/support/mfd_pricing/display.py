"""How the report shows the metrics and series. The figure numbers are those of Zheng and Geroliminis (2016)."""

from parkopt.results.result import Chart, Metric

METRICS = {
    "person_hours": Metric(
        "Time travelled", "person-hours", "lower", True, "In cars, cruising, and on and waiting for buses"
    ),
    "bus_share": Metric("Trips by bus", "%", None, True),
    "revenue": Metric("Fees paid", "{currency}", None, True),
    "cruising_min": Metric("Cruising", "min", "lower", True, "For each car that searches the curb"),
    "curb_revenue": Metric("Fees paid on the curb", "{currency}"),
    "garage_revenue": Metric("Fees paid in garages", "{currency}"),
    "total_cost_hours": Metric("Time and fees", "hours", "lower", meaning="Fees count at the value of time"),
    "toll_hours": Metric("Fees paid, as time", "hours"),
    "garage_toll_hours": Metric("Garage fees, as time", "hours"),
    "saved_hours": Metric("Time saved", "person-hours", "higher", meaning="Compared with the posted fees"),
    "toll_efficiency": Metric(
        "Toll efficiency",
        "%",
        "higher",
        meaning="Time saved over fees paid. Above 100%, it is worth more than the fees",
    ),
    "garage_share": Metric("Parked in garages", "%"),
    "peak_accumulation_share": Metric(
        "Peak traffic", "%", "lower", meaning="Of the cars that the roads carry well, in the worst region"
    ),
    "gridlock_min": Metric("Gridlock", "min", "lower"),
    "unfinished_trips": Metric("Still travelling at the end", "people", "lower"),
    "mpc_fallbacks": Metric("Failed control steps"),
}
_TIME = ("time_min", "Minute")
CHARTS = (
    Chart(
        "Fees",
        _TIME,
        {"curb_fee_per_h": "Curb", "garage_fee_per_h": "Garage"},
        "{currency} per hour",
        facet="region",
        style="steps",
        clock=True,
    ),
    Chart(
        "What one more car costs",
        _TIME,
        {
            "searching": "A searching car",
            "curb_parked": "A car on the curb",
            "curb_fee_per_stay": "Curb fee for a stay",
        },
        "{currency}",
        "car_costs",
        facet="region",
        meaning="The costates of the optimal plan: what one more car adds to its objective from then on, in money.",
        clock=True,
    ),
    Chart("Other controls", _TIME, {"value": "Value"}, "", "controls", facet="control", style="steps", clock=True),
    Chart("Curb occupancy", _TIME, {"curb_occupancy": "Occupancy"}, "%", facet="region", clock=True),  # fig. 12a
    Chart(  # fig. 7d
        "Traffic and searchers",
        _TIME,
        {"cars": "All cars on the road", "searching": "Searching for the curb"},
        "Cars",
        facet="region",
        meaning="Above the upper dashed line the roads jam. The lower one is the searching that feedback tolerates.",
        clock=True,
        limits={"critical_cars": "Roads jam", "tolerated_searchers": "Tolerated"},
    ),
    Chart(
        "MFD",
        ("cars", "Cars on the road"),
        {"outflow_per_min": "Outflow"},
        "Trips finished per minute",
        facet="region",
        meaning="The macroscopic fundamental diagram: trips finished against cars on the road, as the morning goes by. "
        "Beyond the peak, more cars finish fewer trips. Cruising lowers the whole curve.",
    ),
    Chart("Cruising", _TIME, {"cruising_min": "Cruising"}, "Minutes expected", facet="region", clock=True),
    Chart(  # fig. 7a
        "Cruising against searchers",
        ("searching", "Cars searching"),
        {"cruising_min": "Cruising"},
        "Minutes expected",
        facet="region",
        meaning="It shows how many searchers the curb can take before the search grows long.",
    ),
    Chart(
        "Mode shares",
        _TIME,
        {"bus_share": "Bus", "curb_share": "Car, curb", "garage_share": "Car, garage"},
        "%",
        facet="region",
        style="stack",
        meaning="Of those who set out for the region. Drivers are split as those who arrive then choose.",
        clock=True,
    ),
    Chart(
        "Cumulative curves",
        _TIME,
        {
            "cumulative_curb_demand": "Set out",
            "cumulative_search_starts": "Began to search",
            "cumulative_curb_arrivals": "Parked",
        },
        "Cars, less the mean rate",
        facet="region",
        style="oblique",
        meaning="Cars bound for the curb. The height between the last two curves is the number cruising.",
        clock=True,
    ),
    Chart(
        "Frontier",
        ("total_cost_hours", "Time and fees, hours"),
        {"garage_revenue": "Garage fees"},
        "Garage fees, {currency}",
        "competition",
        split="kind",
        style="points",
        meaning="The best trade-offs found between the two players, and the rounds of their competition.",
    ),
    Chart(  # fig. 9b
        "Rounds of competition",
        ("number", "Round"),
        {"total_cost_hours": "Travellers' time and fees", "garage_toll_hours": "Garage fees, as time"},
        "Hours",
        "rounds",
        style="points",
        meaning="In each round the garages set fees for the most revenue, and then the city for the least cost.",
    ),
)
