"""The costs of a link, an attempt and a stay, as the solved model has them."""

from collections.abc import Iterator
from dataclasses import dataclass

import pyomo.environ as pyo

from parkopt.solvers.compile.pairing import usual_pair
from parkopt.support.network.costs import Stay, Stays, by_class, evaluated, has_named_costs, moved, tolls_paid
from parkopt.support.network.network import Network


@dataclass
class Costs:
    """The generalised costs of links, parking attempts and stays, in minutes and with charges included."""

    link: dict[str, dict[str, float]]  # by commodity, then link
    attempt: dict[Stay, float]
    stays: Stays

    @classmethod
    def of(cls, model: pyo.ConcreteModel) -> "Costs":
        """Read the costs from a solved model."""
        if not has_named_costs(model):
            return _from_conditions(model)
        of_class = by_class(model.link_cost)
        groups = model.network.commodities
        links = {name: of_class[group.class_id] for name, group in groups.items()}
        return cls(links, evaluated(model.attempt_cost), Stays.of(model))


def settled_passages(model: pyo.ConcreteModel, costs: Costs) -> Iterator[tuple[str, str, float, float]]:
    """Yield for a narrowed model's cars without a choice: a commodity of their class, the link, the cars, its cost."""
    account = {group.class_id: name for name, group in model.network.commodities.items()}
    for (class_id, link), cars in model.network.settled.items():
        yield account[class_id], link, cars, costs.link[account[class_id]][link]


def _from_conditions(model: pyo.ConcreteModel) -> Costs:
    """Return the costs as what is left of each choice's condition without the costs to go.

    A choice without a condition has the unedited model's cost.
    """
    network: Network = model.network
    costs = _unedited_costs(model)
    to_go = model.cost_to_go.extract_values()
    routes, lots = (
        {index: pair.body for index, each in (model.component(name) or {}).items() if (pair := usual_pair(each))}
        for name in ("route_choice", "lot_choice")
    )
    for (name, link), detour in routes.items():
        tail, head = network.links[link][:2]
        costs.link[name][link] = pyo.value(detour) + to_go[name, tail] - to_go[name, head]
    with moved(model.failure_odds, dict.fromkeys(model.lots, 1.0)):
        with_one_more_try = {stay: pyo.value(reduced_cost) for stay, reduced_cost in lots.items()}
    for (name, lot), reduced_cost in lots.items():
        here = to_go[name, network.lots[lot].entrance]
        failing = with_one_more_try[name, lot] - pyo.value(reduced_cost)
        costs.attempt[name, lot] = failing + here - to_go[name, network.commodities[name].after_failing[lot]]
        trying = costs.attempt[name, lot] + model.failure_odds[lot].value * failing
        costs.stays.cost[name, lot] = pyo.value(reduced_cost) + here - trying
    costs.stays.take_payments_from(model, lots)
    return costs


def _unedited_costs(model: pyo.ConcreteModel) -> Costs:
    network: Network = model.network
    parameters = model.network.parameters
    times = model.link_time.extract_values()
    tolls = tolls_paid(model)
    costs = Costs({}, {}, Stays.of(model))
    for name, group in network.commodities.items():
        costs.link[name] = passing = {
            link: times[link]
            + group.minutes_per_money * (tolls[group.class_id][link] + parameters.cost_per_km * street.length_km)
            for link, street in network.links.items()
        }
        for lot in group.walk_min:
            if (link := network.lots[lot].link) is None:
                costs.attempt[name, lot] = model.garage_search_time[lot].value
            else:
                costs.attempt[name, lot] = passing[link] + (parameters.search_slowdown - 1) * times[link]
    return costs
