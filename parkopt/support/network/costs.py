"""What drivers' choices cost in the solved model, and the checks that bind an edited model too."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import pyomo.environ as pyo

from parkopt.results.result import Check, Readout
from parkopt.solvers.compile.algebra import free_variables
from parkopt.solvers.compile.pairing import usual_pair
from parkopt.solvers.compile.relations import rows_of, sides
from parkopt.solvers.compile.reuse import Evaluator, compiled_once, is_reused

COST_LIMIT = 1e-5  # on the share of the cost that is unaccounted for
_TIME_LIMIT = 1e-6  # minutes by which a time may be negative
_WORTH_COMPILING = 200  # members of an Expression
_FLOWS = ("driving", "cost_to_go")  # too many to list, and an Algebra takes any other variable at its present value
Stay = tuple[str, str]  # commodity and lot


def evaluated(expressions: pyo.Expression) -> dict[Any, float]:
    """Return the values of an indexed Expression by index."""
    model = expressions.model()
    if len(expressions) < _WORTH_COMPILING:
        return {index: pyo.value(member) for index, member in expressions.items()}

    def compile_over(inputs: list[Any]) -> Evaluator:
        members = list(expressions.values())
        components = [each for each in model.component_objects(pyo.Var) if is_reused(model) or each.name not in _FLOWS]
        return Evaluator(members, [each for component in components for each in component.values()], inputs)

    values = compiled_once(model, expressions.name, compile_over).values()
    return dict(zip(expressions, values.tolist(), strict=True))


def by_class(expressions: pyo.Expression) -> dict[str, dict[str, float]]:
    """Return the values of an Expression that is indexed by class and link, as nested dictionaries."""
    values: dict[str, dict[str, float]] = {}
    for (class_id, link), number in evaluated(expressions).items():
        values.setdefault(class_id, {})[link] = number
    return values


def tolls_paid(model: pyo.ConcreteModel) -> dict[str, dict[str, float]]:
    """Return the toll paid for one passage, by class and then link."""
    if has_named_costs(model):
        return by_class(model.toll_paid)
    return dict.fromkeys((group.class_id for group in model.network.commodities.values()), evaluated(model.toll))


def has_named_costs(model: pyo.ConcreteModel) -> bool:
    """Return whether the model's costs are named Expressions.

    Copies of the first release's model files have their costs inside their conditions.
    """
    return all(getattr(model.component(name), "ctype", None) is pyo.Expression for name in ("stay_cost", "toll_paid"))


@dataclass
class Stays:
    """The cost of each stay once a space is found: the whole of it in minutes, and the payment in money."""

    cost: dict[Stay, float]
    payment: dict[Stay, float]

    @classmethod
    def of(cls, model: pyo.ConcreteModel) -> "Stays":
        """Read the stays from a solved model."""
        if has_named_costs(model):
            return cls(evaluated(model.stay_cost), evaluated(model.payment))
        stays = cls({}, {})
        for name, lot in model.commodity_lots:
            group = model.network.commodities[name]
            stays.payment[name, lot] = paid = group.stay_h * model.fee[lot].value
            stays.cost[name, lot] = group.walk_weight * group.walk_min[lot] + group.minutes_per_money * paid
        return stays

    def take_payments_from(self, model: pyo.ConcreteModel, costs: Mapping[Stay, Any]) -> None:
        """Set each payment to the part of its expression in `costs` that goes when the fees are zero."""
        with moved(model.fee, {lot: -fee.value for lot, fee in model.fee.items()}):
            free = {stay: pyo.value(cost) for stay, cost in costs.items()}
        for stay, cost in costs.items():
            self.payment[stay] = (pyo.value(cost) - free[stay]) / model.network.commodities[stay[0]].minutes_per_money


@contextmanager
def moved(variables: pyo.Var, by: Mapping[Any, float]) -> Iterator[None]:
    """Add `by` to the variables' values for the length of the block."""
    before = variables.extract_values()
    variables.set_values({index: number + by[index] for index, number in before.items()}, skip_validation=True)
    try:
        yield
    finally:
        variables.set_values(before, skip_validation=True)


def cost_check(reported: float, to_go: float, forced: Iterator[float], limit: float = COST_LIMIT) -> Check:
    """Return the check that the reported cost equals the trips' cost to go, both totals in money.

    `forced` is slow, and so is asked only where they differ.
    """
    size = max(abs(reported), 1.0)
    difference = reported - to_go
    if abs(difference) > limit * size:
        difference -= sum(forced)
    where = (
        f"generalised_cost {reported:,.6g}, against {to_go:,.6g} for the trips at their cost to go "
        "(put each cost into the model's named cost Expressions, and the trips into demand.csv)"
    )
    return Check("cost unaccounted for", difference / size, limit, where if abs(difference) > limit * size else "")


def allow_for_new_choices(readout: Readout, balances: Any, known: Iterable[pyo.Var]) -> None:
    """Turn a failed cost check into a note if `balances` hold flows that are none of the `known` variables."""
    check = next(each for each in readout.checks if each.name == "cost unaccounted for")
    if check.passed or balances is None:
        return
    known_ids = set(map(id, known))
    variables = free_variables([sides(condition)[0] for condition in balances.values()])
    if new := [each.name for each in variables if id(each.parent_component()) not in known_ids]:
        readout.checks[readout.checks.index(check)] = replace(check, where=new[0], binding=False)
        readout.notes.append(
            f"{new[0]}: the reported costs and distances leave out these trips, or count them wrongly. "
            "Add their minutes to other_cost[commodity], and their distance to other_km[commodity]"
        )


def forced_costs(flows: pyo.Var, conditions: Any, minutes_per_money: Mapping[str, float]) -> Iterator[float]:
    """Yield what each fixed or capped flow spends above the cheapest way. Its first index sets the value of time."""
    for index, cars in flows.items():
        if conditions is None or index not in conditions or usual_pair(conditions[index]) is not None:
            continue
        for row in (row for side in sides(conditions[index]) for row in rows_of(conditions[index], side)):
            if row.body is not cars and row.upper == inf:
                regret = pyo.value(row.body) - (row.lower if row.lower > -inf else 0.0)
                yield cars.value * regret / minutes_per_money[index[0]]


def time_check(times: Iterable[tuple[Any, Mapping[Any, float]]]) -> Check:
    """Return the check that no time is negative. `times` are names of components, each with its minutes by index."""
    least = []
    for name, by_index in times:
        if by_index:
            index = min(by_index, key=by_index.__getitem__)
            least.append((by_index[index], name, index))
    minutes, name, index = min(least, key=lambda each: each[0], default=(0.0, "", ""))
    place = f"{name}[{','.join(map(str, index)) if isinstance(index, tuple) else index}]"
    return Check("negative time", min(minutes, 0.0), _TIME_LIMIT, place if minutes < -_TIME_LIMIT else "")
