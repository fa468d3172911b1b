"""All that parkopt keeps on a Pyomo model beside its components and its input data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Protocol

import pyomo.environ as pyo

from parkopt.cases.case import Case
from parkopt.engine.formulation import ModelParameters, SharedByClones
from parkopt.errors import ModelError

History = dict[str, dict[tuple[str, ...], list[Any]]]  # by a quantity's name, then its key: a value for each step


@dataclass(frozen=True)
class Origin(SharedByClones):
    """What a built model was built from."""

    case: Case
    scenario: str
    overrides: dict[str, Any]
    parameters: ModelParameters
    inputs_hash: str
    warnings: list[str]
    as_built: int | None  # None if nobody can have edited it
    changes: Sequence[str] = ()  # that the scenario made to the case's tables


@dataclass
class Dynamics:
    """What was declared from the step equations, so that a later edit to it can be told."""

    names: list[str]  # of the state variables, and of the quantities within a step
    initial: Mapping[str, Mapping[tuple[str, ...], float]]
    equations: list[tuple[Any, Any]] = field(default_factory=list)  # each constraint, with its expression as built


class Simulate(Protocol):
    """The exact simulation of a model, called with the input data and then the decisions.

    Two more arguments may follow: the size of a batch, where each decision is an array of so many policies, and the
    names of the quantities to keep.
    """

    def __call__(self, inputs: Any, /, *decisions: Any) -> History: ...


class BuildFaces(Protocol):
    """The program that lays an allocation, by epoch and use, out over block faces."""

    def __call__(self, district: Any, allocation: dict[tuple[int, str], int], /) -> pyo.ConcreteModel: ...


class Attached:
    """A typed view of the attributes that parkopt keeps on a model: `Attached(model).simulate` is `model.simulate`.

    Those with a default may be absent from the model.

    Args:
        model: The model whose attributes are read and set.
    """

    # Set by a model file's `build`.
    simulate: Simulate
    build_faces: BuildFaces
    build_program: Callable[[Any, dict[str, list[float]]], pyo.ConcreteModel]  # of a static allocation
    # Set by `add_states` and `add_dynamics`.
    parkopt_dynamics: Dynamics | None = None
    # Set by `add_param`: the values of each Param, by name and index, when the input data last agreed with them.
    parkopt_params: Mapping[str, Mapping[Any, float]] = MappingProxyType({})
    # Set by `parkopt.build` and `parkopt.solve`.
    parkopt: Origin | None = None
    parkopt_solved: bool = False
    # Set by `WhatIf` while it solves.
    parkopt_compilations: Any = None
    # Set by `build` or a procedure: what every result of the model should say.
    parkopt_notes: Sequence[str] = ()
    # Set by a procedure.
    searched_benefit: float  # what the search took its allocation to earn, for the readout to check
    adopted_day: History | None = None  # the simulation of the fees in the model, until the readout takes it
    forecast_trips: Mapping[Any, float]  # what fees are planned on, by step and region
    real_trips: Mapping[Any, float] | None = None  # and what they are judged on

    def __init__(self, model: pyo.ConcreteModel) -> None:
        vars(self)["_model"] = model
        vars(self).update({name: getattr(model, name) for name in Attached.__annotations__ if hasattr(model, name)})

    def __setattr__(self, name: str, value: object) -> None:
        if name not in Attached.__annotations__:
            raise AttributeError(f"{name} is not one of {', '.join(Attached.__annotations__)}")
        vars(self)[name] = value
        setattr(vars(self)["_model"], name, value)

    @property
    def origin(self) -> Origin:
        """What the model was built from. It raises `ModelError` unless `parkopt.build` made the model."""
        if self.parkopt is None:
            raise ModelError("the model was not made by parkopt.build")
        return self.parkopt
