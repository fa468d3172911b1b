"""All that a model file needs of parkopt, whatever it models."""

from pydantic import Field, model_validator

from parkopt.cases.case import Case
from parkopt.cases.schema import Column, Table, Tables, cell_fault
from parkopt.engine.attachments import Attached, History
from parkopt.engine.formulation import ModelParameters, SharedByClones
from parkopt.engine.params import add_param, add_params, add_record_params, at_present_values
from parkopt.errors import InfeasibleError, InputError, ModelError
from parkopt.results.result import Chart, Check, Metric, Readout
from parkopt.solvers import plugins
from parkopt.solvers.compile.problems import begin_at
from parkopt.solvers.conditions import Liftable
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
    "Liftable",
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
    "add_param",
    "add_params",
    "add_record_params",
    "add_states",
    "at_present_values",
    "begin_at",
    "cell_fault",
    "larger",
    "model_validator",
    "simulate",
    "smaller",
    "whole_steps",
]

plugins.register()
