"""The tables, metrics and checks of a curb plan."""

import pandas as pd
import pyomo.environ as pyo

from parkopt.results.result import Chart, Check, Metric, Readout
from parkopt.support.curb_plan.changes import spaces_on
from parkopt.support.curb_plan.curb import Curb

METRICS = {
    "unserved": Metric("Unserved", "vehicles", "lower", True, "They find no space, and double-park or leave"),
    "net_benefit": Metric(
        "Net benefit",
        "{currency}",
        "higher",
        True,
        "Revenue and the worth of the stops served, less walks and signs",
        arbitrary_zero=True,
    ),
    "revenue": Metric("Revenue", "{currency}", None, True),
    "served": Metric("Served", "vehicles", "higher"),
    "walk_m": Metric("Walk per stop", "m", "lower", meaning="To a space on another face, one way"),
    "faces_changed": Metric("Block faces that change"),
    "bound": Metric("Bound on the net benefit", "{currency}", meaning="No plan can do better", arbitrary_zero=True),
    "gap": Metric("Gap to that bound", "%", meaning="Of the net benefit"),
}
CHARTS = (
    Chart(
        "What each further change gains",
        ("rank", "Faces changed, best first"),
        {"cumulative_benefit": "Gain"},
        "{currency}",
        "face_changes",
        style="points",
    ),
    Chart("Unserved vehicles by use", ("use", ""), {"unserved": "Unserved"}, "Vehicles", "uses", style="bars"),
)


def read(model: pyo.ConcreteModel) -> Readout:
    """Return the metrics, tables and checks of a solved curb plan."""
    curb: Curb = model.curb
    rows = [
        (epoch, face, use, count, pyo.value(model.served[epoch, face, use]))
        for epoch in model.epochs
        for face in model.faces
        for use, count in spaces_on(model, epoch, face).items()
        if count
    ]
    faces = pd.DataFrame(rows, columns=["epoch", "face_id", "use", "spaces", "demand_served"])
    by_use = faces.groupby(["epoch", "use"], sort=False)["spaces"].sum()
    allocation = by_use.reindex(
        pd.MultiIndex.from_product([model.epochs, model.uses], names=by_use.index.names), fill_value=0
    )
    uses = pd.DataFrame(
        [(use, pyo.value(model.stops[use]), pyo.value(model.unserved[use])) for use in model.uses],
        columns=["use", "served", "unserved"],
    )
    walks = pd.DataFrame(
        [(*key, each.value) for key, each in model.sent.items() if each.value > 1e-9],
        columns=["epoch", "use", "from_face", "to_face", "share"],
    )
    metrics = {
        "net_benefit": pyo.value(model.net_benefit),
        "revenue": pyo.value(model.revenue),
        "served": uses["served"].sum(),
        "unserved": uses["unserved"].sum(),
        "walk_m": pyo.value(model.metres_walked) / (uses["served"].sum() or 1.0),
    }
    tables = {"faces": curb.with_clock_times(faces), "allocation": curb.with_clock_times(allocation.reset_index())}
    beyond = max((faces["demand_served"] - faces["spaces"]).tolist(), default=0.0)
    check = Check("vehicles beyond the spaces", max(beyond, 0.0), 1e-6, stock_only=True)
    return Readout(metrics, tables | {"uses": uses, "walks": walks}, [check], [])
