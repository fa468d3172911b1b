"""An allocation laid out over block faces, and the faces that differ from today."""

from collections import defaultdict
from itertools import groupby

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.engine.attachments import Attached
from parkopt.errors import InfeasibleError, NotConvergedError
from parkopt.solvers.compile.contents import problem_of
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.profiles import default_profile
from parkopt.support.curb_allocation.district import District

_MOST_NODES = 500  # proving that no shorter list exists can take far longer than finding it
_CHANGE_COLUMNS = ["face_id", "street", "side", "start", "end", "today", "proposed", "stretch"]


def lay_out(model: pyo.ConcreteModel, outcome: Outcome) -> None:
    """Add the faces' uses to the outcome, and the share of their demand that is served on the spot."""
    district: District = model.district
    faces = Attached(model).build_faces(
        district, {index: round(spaces.value) for index, spaces in model.spaces.items()}
    )
    problem = problem_of(faces)
    try:
        found = solve_problem(problem, default_profile("milp"))
    except InfeasibleError:
        raise InfeasibleError(
            "The allocation does not fit on the block faces; loosen uses in faces.csv, or max_uses_per_face"
        ) from None
    if not found.converged:
        raise NotConvergedError(f"The block faces were not laid out: {found.message}")
    check = residual_check(problem)
    if not check.passed:
        raise NotConvergedError(f"The block faces were not laid out: {check}")
    if faces.component("faces_changed") is not None:
        _change_fewest(faces, outcome.notes)
    rows = [
        (*place, round(given.value), faces.served[place].value)
        for place, given in faces.given.items()
        if given.value > 0.5
    ]
    table = pd.DataFrame(rows, columns=["epoch", "face_id", "use", "spaces", "demand_served"])
    wanted = sum(served.ub for served in faces.served.values())
    outcome.tables["faces"] = district.with_clock_times(table)
    outcome.metrics["face_demand_served"] = table["demand_served"].sum() / wanted if wanted else 1.0
    if wanted and model.district.parameters.policy != "fixed":
        outcome.notes.append(
            "face_demand.csv decides only where the spaces go, and not the totals or the delay; "
            "for a plan from the demand at each face, use --model curb_plan"
        )
    if district.face_today:
        outcome.tables["face_changes"] = changes = _changes(district, table)
        outcome.metrics["faces_changed"] = changes["face_id"].nunique()


def can_lay_out(model: pyo.ConcreteModel, allocation: dict[tuple[int, str], int]) -> bool:
    """Return whether the block faces can hold these spaces, which are by epoch and use."""
    faces = Attached(model).build_faces(model.district, allocation)
    faces.objective.set_value(0)
    try:
        return solve_problem(problem_of(faces), default_profile("milp")).converged
    except InfeasibleError:
        return False


def by_whole_faces(district: District, wanted: np.ndarray) -> np.ndarray:
    """Return spaces by use near to `wanted`, from giving each face whole to the allowed use that lacks most."""
    given = np.zeros(len(wanted))
    for spaces, allowed in district.faces.sort_values("spaces", ascending=False)[["spaces", "uses"]].to_numpy():
        is_allowed = [not isinstance(allowed, tuple) or use in allowed for use in district.uses]
        given[np.where(is_allowed, wanted - given, -np.inf).argmax()] += spaces
    return given


def _change_fewest(faces: pyo.ConcreteModel, notes: list[str]) -> None:
    """Solve for the layout that changes fewest faces, among those that are as good as the one just found."""
    first = [(variable, variable.value) for variable in faces.component_data_objects(pyo.Var)]
    loss = int(faces.objective.sense) * (faces.objective.expr - pyo.value(faces.objective))
    faces.as_good = pyo.Constraint(expr=loss <= 1e-7)
    faces.objective.deactivate()
    faces.faces_changed.activate()
    problem = problem_of(faces)
    found = solve_problem(problem, default_profile("milp"), {"mip_max_nodes": _MOST_NODES})
    is_sound = residual_check(problem).passed
    if not is_sound:
        for variable, value in first:
            variable.set_value(value, skip_validation=True)
    if not (is_sound and found.converged):
        notes.append("An equally good layout may change fewer block faces; the search for one was cut short")


def _changes(district: District, layout: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each face and run of epochs in which it has the same spaces, other than today's."""
    given = defaultdict(int, layout.set_index(["epoch", "face_id", "use"])["spaces"].to_dict())

    def in_words(spaces: list[int]) -> str:
        parts = [f"{count} {use}" for use, count in zip(district.uses, spaces, strict=True) if count]
        return ", ".join(parts) or "no spaces"

    main_use = "parking" if "parking" in district.uses else district.uses[0]
    rows = []
    for face, street, side in district.faces.reindex(columns=_CHANGE_COLUMNS[:3]).itertuples(index=False):
        today = in_words([district.face_today.get((face, use), 0) for use in district.uses])
        by_epoch = [in_words([given[epoch, face, use] for use in district.uses]) for epoch in range(district.epochs)]
        for proposed, run in groupby(range(district.epochs), by_epoch.__getitem__):
            if proposed != today:
                epochs = list(run)
                spaces = {use: given[epochs[0], face, use] for use in district.uses}
                stretch = district.positions.in_words(face, spaces, main_use)
                when = (district.starts[epochs[0]], district.ends[epochs[-1]])
                rows.append((face, street, side, *when, today, proposed, stretch))
    changes = pd.DataFrame(rows, columns=_CHANGE_COLUMNS)
    return changes.sort_values(["street", "side"], kind="stable", ignore_index=True)
