"""Build only the links and lots in use, then add any with a negative reduced cost, and build again.

The choices that are left out are priced by the model's own cost expressions, so an edit to those counts.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.assignment import algorithm_b, pruning, start_point
from parkopt.assignment.choice_set import ChoiceSet
from parkopt.assignment.costs import CompiledCosts, GeneralisedCosts, Values, shared_values
from parkopt.assignment.guess import Guess
from parkopt.assignment.narrowing import Narrowed, narrowed_network, with_lots_only
from parkopt.engine.attachments import Attached
from parkopt.engine.edits import edited_statements, names_in
from parkopt.errors import InfeasibleError
from parkopt.solvers.compile.problems import begin_at
from parkopt.solvers.complementarity.path_following import Options
from parkopt.solvers.dispatch import path_options
from parkopt.solvers.garbage_collection import building_a_model
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.solvers.threads import one_thread
from parkopt.support.network.feasibility import require_enough_parking
from parkopt.support.network.network import Network

Fill = Callable[[pyo.ConcreteModel, Network, Any], None]

# A choice is built if its reduced cost is within a margin, in mean free-flow times.
_PARKING_MARGIN = 0.05
_THROUGH_MARGIN = 1e-4  # where nobody parks, the guess is nearly exact
_WIDENING = 3.0  # of the margin, after a build that had no solution
_MOST_BUILDS = 12
_NEGLIGIBLE_GAIN = 1e-12  # as a share of the total cost
_NO_CARS = 1e-9
# Code that names one of these may mean something else on a part of the choices than on all of them.
_NEEDS_ALL_CHOICES = {
    *("driving", "parking", "cost_to_go", "staying_away", "trips"),
    *("commodity_links", "commodity_nodes", "node_balance", "route_choice", "lot_choice"),
    *("build", "procedure"),
}


def outline(network: Network, fill: Fill) -> pyo.ConcreteModel | None:
    """Return an empty model for `procedure` to fill, or None if the case is small or needs the whole model.

    If an edit to the model file is what rules column generation out, return the whole model, with a note.
    """
    if not is_worthwhile(network):
        return None
    formulation = network.case.formulation
    for statement in edited_statements(formulation.files):
        if names := sorted(names_in(statement) & _NEEDS_ALL_CHOICES):
            model = formulation.build(network.case, network.parameters)
            formulation.start(model)
            place = f"`{statement.name}`" if hasattr(statement, "name") else f"line {statement.lineno}"
            _note_whole_model(model, f"the edit at {place} involves `{names[0]}`")
            return model
    return empty_model(network, fill)


def is_worthwhile(network: Network) -> bool:
    """Return whether the case is a user equilibrium that is large enough for column generation."""
    return not network.parameters.system_optimum and network.variable_count > Options().prune_above


def empty_model(network: Network, fill: Fill) -> pyo.ConcreteModel:
    """Return a model without components, which keeps the network and the function that will fill it."""
    model = pyo.ConcreteModel(name="parking_equilibrium")
    model.network = network
    model.fill = fill
    return model


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    """Solve an empty model by column generation, and a whole one by pruning. Return None to leave it to the solver."""
    if not hasattr(model, "fill"):
        return pruning.procedure(model, task)
    whole = model.network
    profile = task.profile("mcp")
    options = path_options(profile, task.options)
    if whole.variable_count > options.prune_above:
        with one_thread():
            if outcome := _ColumnGeneration(model, task).solve(options):
                return replace(outcome, solver=profile.name)
        _note_whole_model(model, "building only the choices in use did not lead to a solution")
    model.all_costs = None
    _rebuild(model, whole, task)
    start_point.start(model)
    return pruning.procedure(model, task)


def _note_whole_model(model: pyo.ConcreteModel, cause: str) -> None:
    Attached(model).parkopt_notes = [f"The whole model was built, which is slower, because {cause}"]


def _rebuild(model: pyo.ConcreteModel, network: Network, task: Task) -> None:
    task.forget()
    for component in list(model.component_objects(descend_into=False)):
        model.del_component(component)
    Attached(model).parkopt_params = {}
    with building_a_model():
        model.fill(model, network, network.parameters)


class _ColumnGeneration:
    def __init__(self, model: pyo.ConcreteModel, task: Task) -> None:
        self.model = model
        self.task = task
        self.whole: Network = model.network
        groups = self.whole.commodities
        self.choice_sets = {name: ChoiceSet(self.whole, group) for name, group in groups.items()}
        self.has_routes = all(group.is_fixed_through_traffic for group in groups.values())
        _rebuild(model, with_lots_only(self.whole), task)
        self.costs = model.all_costs = CompiledCosts(model)
        # By commodity: the cars on each choice, whether it is kept, and the part that was last built.
        self.cars: dict[str, np.ndarray] = {}
        self.kept: dict[str, np.ndarray] = {}
        self.parts: dict[str, Narrowed] = {}

    def solve(self, options: Options) -> Outcome | None:
        """Build and solve ever larger parts until no choice is missed. Return None if that stalls."""
        self.task.progress("guessing routes and lots")
        guess = self._guess()
        self.cars = dict(zip(self.choice_sets, guess.cars, strict=True))
        self.kept = dict(zip(self.choice_sets, guess.in_use, strict=True))
        near = guess.shared(self.whole)
        costs = self.costs.at(near)
        history: list[float] = []
        widening = 1.0
        self._add_choices(costs, widening)
        for _ in range(_MOST_BUILDS):
            steps = options.model_copy(update={"max_steps": max(options.max_steps - len(history), 1)})
            outcome = self._solve_narrowed(near, steps)
            if outcome is None:
                widening *= _WIDENING
                if not self._add_choices(costs, widening):
                    return None
                continue
            history += outcome.history
            if not outcome.converged:
                return replace(outcome, history=history)
            near = shared_values(self.model)
            if not self.costs.covers(near):
                return None
            costs = self.costs.at(near)
            if not self._has_cheaper_choice(costs):
                return replace(outcome, history=history)
            near["staying_away"] = self.model.staying_away.extract_values()
            self._read_cars()
            self._add_choices(costs, 1.0)
        return None

    def _guess(self) -> Guess:
        choice_sets = list(self.choice_sets.values())
        if not self.has_routes:
            from parkopt.assignment.day_to_day import DayToDayAssignment

            return DayToDayAssignment(self.whole, choice_sets, self.costs).learn()
        groups = [each.group for each in choice_sets]
        cars, minutes = algorithm_b.assign(self.whole, groups, algorithm_b.CLOSE, self.costs.link_times)
        own = [np.append(row[each.links], 0.0) for row, each in zip(cars, choice_sets, strict=True)]
        guess = Guess.without_queues(self.whole, cars.sum(axis=0), minutes)
        return replace(guess, cars=own, in_use=[each > _NO_CARS for each in own])

    def _add_choices(self, costs: GeneralisedCosts, margins: float) -> bool:
        """Add the choices within so many margins. Return whether any was new."""
        margin = margins * self.whole.usual_link_min * (_THROUGH_MARGIN if self.has_routes else _PARKING_MARGIN)
        has_grown = False
        for name, choice_set in self.choice_sets.items():
            choices = choice_set.at(costs)
            before = self.kept[name]
            self.kept[name] = choice_set.graph.widened(before, choices, choices.least_costs(), margin)
            has_grown |= bool((self.kept[name] & ~before).any())
        return has_grown

    def _solve_narrowed(self, near: Values, options: Options) -> Outcome | None:
        model = self.model
        task = self.task
        self.parts = {name: Narrowed(each, self.kept[name]) for name, each in self.choice_sets.items()}
        network = narrowed_network(self.whole, self.choice_sets, self.parts)
        try:
            require_enough_parking(network, {lot: network.usable_spaces(lot) for lot in network.lots}, elastic=True)
        except InfeasibleError:
            return None
        task.progress(f"building {network.variable_count / self.whole.variable_count:.0%} of the model")
        _rebuild(model, network, task)
        start_point.start(model, spread=False)
        start = task.problem.point()
        self._write_start(near)
        return pruning.solve_from(model, task.problem, start, task.problem.point(), options, task.progress)

    def _has_cheaper_choice(self, costs: GeneralisedCosts) -> bool:
        """Return whether drivers could gain by a choice that was left out."""
        gain = total = 0.0
        for name, choice_set in self.choice_sets.items():
            choices = choice_set.at(costs)
            among_kept = choices.part(self.kept[name])
            least = choices.trips @ choices.least_costs()
            total += abs(least)
            gain += among_kept.trips @ among_kept.least_costs() - least
        return gain > _NEGLIGIBLE_GAIN * total

    def _built_flows(self, name: str) -> tuple[np.ndarray, list[Any]]:
        """Return the places among a commodity's choices of those that are built, and their variables."""
        part = self.parts[name]
        variables = [self.model.driving[name, link] for link in part.group.links]
        variables += [self.model.parking[name, lot] for lot in part.group.walk_min]
        return np.flatnonzero(part.built)[: len(variables)], variables

    def _read_cars(self) -> None:
        for name, part in self.parts.items():
            places, variables = self._built_flows(name)
            self.cars[name] = part.settled.copy()
            self.cars[name][places] = [each.value for each in variables]

    def _write_start(self, shared: Values) -> None:
        """Start the shared variables at these values, and the built flows at `cars`."""
        for name, values in shared.items():
            for index, variable in self.model.find_component(name).items():
                begin_at(variable, values[index])
        for name in self.parts:
            places, variables = self._built_flows(name)
            for variable, cars in zip(variables, self.cars[name][places].tolist(), strict=True):
                begin_at(variable, cars)
