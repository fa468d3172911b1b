"""A large model that nobody holds is built on the choices that its drivers come close to using.

After a solve all other choices are priced. If any promises a gain, the model is built again with it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.collector import building_a_model
from parkopt.errors import InfeasibleError
from parkopt.solvers.compile.problems import begin_at
from parkopt.solvers.complementarity.path_following import Options
from parkopt.solvers.dispatch import path_options
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.solvers.threads import one_thread
from parkopt.support.network.feasibility import require_enough_parking
from parkopt.support.network.network import Network
from parkopt.support.parking_equilibrium import assignment, pruning, start_point
from parkopt.support.parking_equilibrium.narrowing import Narrowed, narrowed_network
from parkopt.support.parking_equilibrium.offers import SHARED, Guess, Offer, Prices

Fill = Callable[[pyo.ConcreteModel, Network, Any], None]

# Margins of regret, in mean free-flow times: where anyone parks, and where all traffic passes through.
_PARKING, _THROUGH = 0.05, 1e-4
_WIDER, _BUILDS = 3.0, 12
_NOTHING_MISSED, _NO_CARS = 1e-12, 1e-9


def outline(network: Network, fill: Fill) -> pyo.ConcreteModel | None:
    if network.parameters.system_optimum or network.variable_count <= Options().prune_above:
        return None
    model = pyo.ConcreteModel(name="parking_equilibrium")
    model.network, model.fill = network, fill
    return model


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    if not hasattr(model, "fill"):
        return pruning.procedure(model, task)
    whole, profile = model.network, task.profile("mcp")
    options = path_options(profile, task.options)
    if whole.variable_count > options.prune_above:
        with one_thread():
            if outcome := _Builds(model, task).solve(options):
                return replace(outcome, solver=profile.name)
    _refill(model, whole, task)
    start_point.start(model)
    return pruning.procedure(model, task)


def _refill(model: pyo.ConcreteModel, network: Network, task: Task) -> None:
    task.forget()
    for component in list(model.component_objects(descend_into=False)):
        model.del_component(component)
    with building_a_model():
        model.fill(model, network, network.parameters)


class _Builds:
    def __init__(self, model: pyo.ConcreteModel, task: Task) -> None:
        self.model, self.task, self.whole = model, task, model.network
        self.offers = {name: Offer(self.whole, group) for name, group in self.whole.commodities.items()}
        self.has_routes = all(group.is_fixed_through_traffic for group in self.whole.commodities.values())
        self.cars: dict[str, np.ndarray] = {}
        self.kept: dict[str, np.ndarray] = {}
        self.parts: dict[str, Narrowed] = {}

    def solve(self, options: Options) -> Outcome | None:
        """None if it stalls."""
        self.task.progress("guessing routes and lots")
        guess = self._guess()
        self.cars, self.kept = (dict(zip(self.offers, each, strict=True)) for each in (guess.cars, guess.in_use))
        prices, near = Prices.guessed(self.whole, guess), guess.shared(self.whole)
        history, widening = list[float](), 1.0
        self._admit(prices, widening)
        for _ in range(_BUILDS):
            steps = options.model_copy(update={"max_steps": max(options.max_steps - len(history), 1)})
            if (outcome := self._solve_narrowed(prices, near, steps)) is None:
                widening *= _WIDER
                if not self._admit(prices, widening):
                    return None
                continue
            history += outcome.history
            if not outcome.converged or not self._misses(prices := Prices.of(self.model)):
                return replace(outcome, history=history)
            near = {name: self.model.component(name).extract_values() for name in SHARED}
            self._read_cars()
            self._admit(prices, 1.0)
        return None

    def _guess(self) -> Guess:
        offers = list(self.offers.values())
        if not self.has_routes:
            from parkopt.support.parking_equilibrium.learning import Town

            return Town(self.whole, offers).learn()
        cars, minutes = assignment.assign(self.whole, [offer.group for offer in offers], assignment.CLOSE)
        own = [np.append(row[offer.links], 0.0) for row, offer in zip(cars, offers, strict=True)]
        guess = Guess.without_queues(self.whole, cars.sum(axis=0), minutes)
        return replace(guess, cars=own, in_use=[each > _NO_CARS for each in own])

    def _admit(self, prices: Prices, margins: float) -> bool:
        """Whether that adds a choice."""
        has_grown = False
        for name, offer in self.offers.items():
            choices, before = offer.at(prices), self.kept[name]
            margin = _THROUGH if self.has_routes else _PARKING
            margin *= margins * self.whole.usual_link_min
            self.kept[name] = offer.ways.widened(before, choices, choices.least_costs(), margin)
            has_grown |= bool((self.kept[name] & ~before).any())
        return has_grown

    def _solve_narrowed(self, prices: Prices, near: dict[str, Any], options: Options) -> Outcome | None:
        model, task = self.model, self.task
        self.parts = {name: Narrowed(offer, self.kept[name], prices) for name, offer in self.offers.items()}
        network = narrowed_network(self.whole, self.offers, self.parts)
        try:
            require_enough_parking(network, {lot: network.usable_spaces(lot) for lot in network.lots}, elastic=True)
        except InfeasibleError:
            return None
        task.progress(f"building {network.variable_count / self.whole.variable_count:.0%} of the model")
        _refill(model, network, task)
        start_point.start(model, spread=False)
        start = task.problem.point()
        self._write(near)
        return pruning.solve_from(model, task.problem, start, task.problem.point(), options, task.progress)

    def _misses(self, prices: Prices) -> bool:
        gain = total = 0.0
        for name, offer in self.offers.items():
            among_kept = (choices := offer.at(prices)).part(self.kept[name])
            total += abs(least := choices.trips @ choices.least_costs())
            gain += among_kept.trips @ among_kept.least_costs() - least
        return gain > _NOTHING_MISSED * total

    def _flows(self, name: str) -> tuple[np.ndarray, list[Any]]:
        """The places among a commodity's choices of those that are built, and their variables."""
        part, model = self.parts[name], self.model
        variables = [model.driving[name, link] for link in part.group.links]
        variables += [model.parking[name, lot] for lot in part.group.walk_min]
        return np.flatnonzero(part.built)[: len(variables)], variables

    def _read_cars(self) -> None:
        for name, part in self.parts.items():
            places, variables = self._flows(name)
            self.cars[name] = part.settled.copy()
            self.cars[name][places] = [each.value for each in variables]

    def _write(self, shared: dict[str, Any]) -> None:
        for name, values in shared.items():
            for index, variable in self.model.component(name).items():
                begin_at(variable, values[index])
        for name in self.parts:
            places, variables = self._flows(name)
            for variable, cars in zip(variables, self.cars[name][places].tolist(), strict=True):
                begin_at(variable, cars)
