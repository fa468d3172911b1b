"""Mutable Params for a model's parameters and data, so that they can be changed and differentiated after the build."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf
from typing import Any, TypeVar

import pyomo.environ as pyo
from pydantic import ValidationError

from parkopt.engine.attachments import Attached, Origin
from parkopt.engine.formulation import ModelParameters
from parkopt.engine.model_files import faults_located
from parkopt.errors import InputError, ModelError, explain

Parameters = TypeVar("Parameters", bound=ModelParameters)
Record = TypeVar("Record", bound=Any)  # a named tuple


def add_params(model: pyo.ConcreteModel, parameters: Parameters, *names: str) -> Parameters:
    """Declare a mutable Param for each named parameter, and return the parameters with those Params in their place.

    Args:
        model: The model that gets them.
        parameters: The model file's `Parameters`, which give the values.
        names: The parameters that become Params of the same names.
    """
    fields = type(parameters).model_fields
    params = {name: add_param(model, name, getattr(parameters, name), doc=fields[name].description) for name in names}
    return parameters.model_copy(update=params)


def add_param(model: pyo.ConcreteModel, name: str, values: Any, *index: Any, **settings: Any) -> pyo.Param:
    """Declare and return a mutable Param whose changes the model file's `refresh` must hear of.

    Args:
        model: The model that gets it.
        name: Its name there.
        values: A number, or a mapping by index.
        index: The sets that index it.
        settings: Further arguments of `Param`, such as `within` and `doc`.
    """
    param = pyo.Param(*index, initialize=values, mutable=True, **settings)
    model.add_component(name, param)
    attached = Attached(model)
    attached.parkopt_params = {**attached.parkopt_params, name: _values_of(param)}
    return param


def _values_of(param: pyo.Param) -> dict[Any, float]:
    """Return a plain dict. Pyomo's own refers back to the Param, and `model.clone()` cannot copy it."""
    return dict(param.extract_values())


def add_record_params(model: pyo.ConcreteModel, records: Mapping[Any, Record], **domains: pyo.Set) -> dict[Any, Record]:
    """Declare a Param for each field named in `domains`, and return the records with the Params in their place.

    Args:
        model: The model that gets them.
        records: Named tuples, by the keys that are to index the Params. A field that is None or infinite gets no
            member.
        domains: By the name of a field, the set that its values must lie in.
    """
    for name, domain in domains.items():
        numbers = {key: getattr(record, name) for key, record in records.items()}
        values = {key: number for key, number in numbers.items() if number not in (None, inf)}
        add_param(model, name, values, list(values), within=domain)
    return with_params(model, records)


def with_params(model: pyo.ConcreteModel, records: Mapping[Any, Record]) -> dict[Any, Record]:
    """Return the records with the Params that `add_record_params` has made of their fields."""
    return _with_fields(model, records, lambda param: param)


def at_present_values(model: pyo.ConcreteModel, records: Mapping[Any, Record]) -> dict[Any, Record]:
    """Return the records with the present values of the Params that `add_record_params` has made of their fields.

    Args:
        model: The model that has the Params.
        records: Named tuples, by the keys that index the Params.
    """
    return _with_fields(model, records, lambda param: param.extract_values())


def _with_fields(
    model: pyo.ConcreteModel, records: Mapping[Any, Record], members_of: Callable[[pyo.Param], Mapping[Any, Any]]
) -> dict[Any, Record]:
    declared = Attached(model).parkopt_params
    fields = next(iter(records.values()))._fields if records else ()
    members = {name: dict(members_of(model.component(name)).items()) for name in fields if name in declared}
    return {
        key: record._replace(**{name: by_key[key] for name, by_key in members.items() if key in by_key})
        for key, record in records.items()
    }


def changed_params(model: pyo.ConcreteModel) -> dict[str, dict[Any, float]]:
    """Return by name the values of the declared Params that have changed since the model's data was last read."""
    known = Attached(model).parkopt_params
    present = {name: _values_of(param) for name in known if (param := model.component(name)) is not None}
    return {name: values for name, values in present.items() if values != known[name]}


def refreshed(model: pyo.ConcreteModel, *, validate: bool = True) -> Origin:
    """Bring a built model's input data up to date with its Params, and return its origin with their values."""
    attached = Attached(model)
    origin = attached.origin
    formulation = origin.case.formulation
    parameters = _present_parameters(model, origin.parameters, validate)
    if changed := changed_params(model):
        if formulation.refresh is None:
            raise ModelError(
                f"{', '.join(changed)}: {formulation.path.name} has no `refresh`, so its figures would miss this change"
            )
        with faults_located(*formulation.files.paths):
            formulation.refresh(model, parameters)
        attached.parkopt_params = {**attached.parkopt_params, **changed}
    overrides = {name: value for name, value in parameters if value != getattr(origin.parameters, name)}
    if not overrides:
        return origin
    inputs_hash = origin.case.for_scenario(origin.scenario).fingerprint(parameters)
    return replace(origin, parameters=parameters, overrides=origin.overrides | overrides, inputs_hash=inputs_hash)


def _present_parameters(model: pyo.ConcreteModel, parameters: Parameters, validate: bool) -> Parameters:
    """Return the parameters with the values of the scalar Params and fixed variables that bear their names.

    Raises:
        InputError: If a value is one that a scenario could not have.
    """
    declared = type(parameters)
    changes = {
        name: type(getattr(parameters, name))(component.value)
        for name, component in parameter_components(model, parameters).items()
        if component.value != getattr(parameters, name)
    }
    if not changes or not validate:
        return parameters.model_copy(update=changes)
    try:
        return declared(**{name: getattr(parameters, name) for name in parameters.model_fields_set} | changes)
    except ValidationError as error:
        causes = explain(error, declared, "parameter")
        raise InputError(*(f"{key or ', '.join(changes)}: {cause}" for key, cause in causes)) from None


def parameter_components(model: pyo.ConcreteModel, parameters: ModelParameters) -> dict[str, Any]:
    """Return by name the scalar Params and fixed variables that stand for parameters. To change one is no edit."""
    components = {name: model.component(name) for name, value in parameters if isinstance(value, float | bool)}
    return {name: component for name, component in components.items() if _is_scalar_input(component)}


def _is_scalar_input(component: Any) -> bool:
    if component is None or component.is_indexed():
        return False
    return (component.ctype is pyo.Param and component.mutable) or (component.ctype is pyo.Var and component.fixed)
