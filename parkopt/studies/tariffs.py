"""A tariff beside today's fees, on a case that was not written for `tariff_design`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from parkopt.cases.case import Case, find_case
from parkopt.cases.settings import read_settings
from parkopt.engine import bundled
from parkopt.engine.formulation import load_formulation
from parkopt.errors import InputError

TARIFF_MODEL = "tariff_design"
_ZONES = 4  # to propose, where the case has none
_FEE_STEP = 0.5


def tariff_model_for(case: str) -> Path:
    """Return the file of the tariff model, or raise InputError if the case has no streets for it."""
    written_for = read_settings(find_case(case) / "case.toml", [], []).model
    if written_for in bundled.models():
        own = load_formulation(written_for)
        needed = load_formulation(TARIFF_MODEL)
        if list(own.TABLES) != list(needed.TABLES):
            advice = 'add a scenario with policy = "tariff"' if written_for == "city_day" else "see its page for fees"
            raise InputError(f"--tariff is for the network models, and this case has {written_for}; {advice}")
    return bundled.models()[TARIFF_MODEL]


def designs_tariffs(case: Case) -> bool:
    """Return whether the case's model has the parameters of a tariff design."""
    return {"optimise", "zones", "city_garages", "fee_step"} <= set(case.formulation.Parameters.model_fields)


def with_tariff(
    case: Case, scenarios: Sequence[str] | None, overrides: Mapping[str, Any], *, asked: bool
) -> tuple[Case, Sequence[str] | None]:
    """Return the case and the scenarios to solve, of which one designs a tariff.

    The model optimises by default, which would turn every scenario of another model's case into a tariff.
    So they keep their fees, unless they have settings of a tariff. If none is left to optimise, one is added.
    """
    is_foreign = case.written_for not in ("", TARIFF_MODEL)
    if asked and not designs_tariffs(case):
        raise InputError(f"a tariff needs the model {TARIFF_MODEL}, not {case.formulation.name}; load the case with it")
    if asked and "optimise" in overrides:
        raise InputError("optimise: set for every scenario, it would leave no today beside the tariff; leave it out")
    if not asked and not (is_foreign and designs_tariffs(case) and "optimise" not in {**case.parameters, **overrides}):
        return case, scenarios

    names = [case.scenario_name(name) for name in scenarios or case.scenarios]
    of_tariffs = set(case.formulation.Parameters.model_fields).difference(
        load_formulation("parking_equilibrium").Parameters.model_fields
    )
    baseline = case.baseline if case.baseline in names else names[0]
    settings = {
        name: {"optimise": False} | own if of_tariffs.isdisjoint(own) and (is_foreign or name == baseline) else own
        for name, own in case.scenarios.items()
    }
    case = replace(case, scenarios=settings, parameters=_control(case, baseline) | case.parameters)
    if any(getattr(case.resolve(name), "optimise", False) for name in names):
        return case, scenarios

    name = next(each for count in range(len(settings) + 1) if (each := "tariff" + "_new" * count) not in settings)
    proposal = {key: value for key, value in _proposal(case, baseline).items() if key not in case.parameters}
    return replace(
        case,
        scenarios=settings | {name: proposal | settings[baseline] | {"optimise": True, "system_optimum": False}},
        labels=case.labels | {name: "Zone tariff"},
        changes=case.changes | ({name: case.changes[baseline]} if baseline in case.changes else {}),
    ), [*names, name]


def _open_lots(case: Case, scenario: str) -> Any:
    if (lots := case.for_scenario(scenario).tables.get("parking")) is None:
        raise InputError("parking.csv: the file is missing, so there are no lots to set a tariff for; add it")
    return lots[lots["spaces"] > lots["resident_spaces"]]


def _control(case: Case, baseline: str) -> dict[str, Any]:
    """Return the parameters that say which lots the city prices. Where there is no curb, they are the garages."""
    return {} if (_open_lots(case, baseline)["kind"] == "curb").any() else {"city_garages": True}


def _proposal(case: Case, baseline: str) -> dict[str, Any]:
    lots = _open_lots(case, baseline)
    if lots["zone"].notna().any():
        return {"fee_step": _FEE_STEP}
    count = len(lots) if case.parameters.get("city_garages") else int((lots["kind"] == "curb").sum())
    return {"fee_step": _FEE_STEP, "zones": min(_ZONES, count)}
