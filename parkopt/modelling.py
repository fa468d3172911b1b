"""All that a model file needs of parkopt, whatever it models."""

from pydantic import Field, model_validator

from parkopt.attachments import Attached, History
from parkopt.cases.case import Case
from parkopt.cases.schema import Column, Table, Tables, cell_fault
from parkopt.errors import InfeasibleError, InputError, ModelError
from parkopt.formulation import ModelParameters, SharedByClones
from parkopt.results.result import Chart, Check, Metric, Readout
from parkopt.solvers import plugins
from parkopt.solvers.compile.problems import begin_at
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.dynamics.series import whole_steps
from parkopt.support.dynamics.steps import (
    Equations,
    Quantities,
    Step,
    add_dynamics,
    add_states,
    larger,
    simulate,
    smaller,
)

__all__ = [
    "Attached",
    "Case",
    "Chart",
    "Check",
    "Column",
    "Equations",
    "Field",
    "History",
    "InfeasibleError",
    "InputError",
    "Metric",
    "ModelError",
    "ModelParameters",
    "Outcome",
    "Quantities",
    "Readout",
    "SharedByClones",
    "Step",
    "Table",
    "Tables",
    "Task",
    "add_dynamics",
    "add_states",
    "begin_at",
    "cell_fault",
    "larger",
    "model_validator",
    "simulate",
    "smaller",
    "whole_steps",
]

plugins.register()
