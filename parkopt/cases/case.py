"""A case: settings, scenarios and checked tables, with the model that reads them."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import pandas as pd
from pydantic import ValidationError

from parkopt.cases.changes import Change
from parkopt.cases.editing import edited
from parkopt.cases.ignored import Ignored, read_ignored
from parkopt.cases.reader import Findings
from parkopt.cases.scenarios import Scenario, change_faults, read_scenarios
from parkopt.cases.settings import Settings, Source, read_settings
from parkopt.cases.tables import read_tables
from parkopt.engine import bundled
from parkopt.engine.formulation import Formulation, ModelParameters, faults_located, load_formulation
from parkopt.errors import InputError, explain, nearest

if TYPE_CHECKING:
    from parkopt.report.notebook import Map

_DEFINES_BUILD = re.compile(rb"^(def build\(|build\s*=)", re.MULTILINE)


@dataclass(repr=False)
class Case:
    """The inputs of a model: checked tables, parameters and scenarios. `load_case` reads one.

    Attributes:
        name: The heading of its report.
        currency: The unit of all money in it.
        tables: DataFrames by name. An edit to one reaches every scenario that is built afterwards.
        parameters: Those that all scenarios share.
        scenarios: By name, the parameters that each sets.
        baseline: The scenario that reports measure against, if it is not the first.
        warnings: Whatever was doubtful in its files.
        notes: What `calibrate` or `import_case` guessed and found, if one of them returned the case.
        folder: Where it was read from, if it is still there.
    """

    name: str
    description: str
    currency: str
    crs: str | None
    parameters: dict[str, Any]
    scenarios: dict[str, dict[str, Any]]
    tables: dict[str, pd.DataFrame]
    formulation: Formulation
    warnings: list[str]
    baseline: str | None = None  # the scenario that reports measure against, if not the first
    period: str = ""  # that the totals cover
    sources: Sequence[Source] = ()
    written_for: str = ""  # the model that case.toml names
    labels: dict[str, str] = field(default_factory=dict)  # by scenario
    changes: dict[str, list[Change]] = field(default_factory=dict)  # by scenario, inherited ones first
    # Of a case from `for_scenario`: the changes that its tables have had, in words, and their side effects.
    changes_made: Sequence[str] = ()
    change_notes: Sequence[str] = ()
    ignored: Sequence[Ignored] = ()  # by the import that made the case
    time_zone: str | None = None  # of its clock times
    notes: Sequence[str] = ()
    folder: Path | None = None

    def __repr__(self) -> str:
        tables = ", ".join(f"{name} {len(table):,}" for name, table in self.tables.items()) or "none"
        return (
            f"<Case {self.name!r} of {self.formulation.name}. Scenarios: {', '.join(self.scenarios)}. Rows: {tables}>"
        )

    def _repr_html_(self) -> str:
        from parkopt.report.notebook import case_summary

        return case_summary(self)

    def plot(self) -> Any:
        """Return a Plotly figure of the trips by time of day, or else of the spaces."""
        from parkopt.report.notebook import case_plot

        return case_plot(self)

    def map(self) -> "Map":
        """Return a map of the lots or block faces, with their spaces."""
        from parkopt.report.notebook import case_map

        return case_map(self)

    def scenario_name(self, scenario: str | None) -> str:
        """Return the name if the case has that scenario, or raise InputError. None means the first."""
        if scenario is None:
            return next(iter(self.scenarios))
        if scenario not in self.scenarios:
            known = ", ".join(self.scenarios)
            raise InputError(f'no scenario "{scenario}"{nearest(scenario, self.scenarios)}; the case has {known}')
        return scenario

    def for_scenario(self, scenario: str | None = None) -> "Case":
        """Return the case with this scenario alone, and with its changes made to the tables.

        Tables that the scenario does not change are shared with this case.

        Args:
            scenario: Its name; by default the first.
        """
        name = self.scenario_name(scenario)
        editor = edited(self.tables, self.formulation.TABLES, self.changes.get(name, ()), self.currency)
        return replace(
            self,
            scenarios={name: self.scenarios[name]},
            tables=editor.tables,
            baseline=None,
            changes={},
            changes_made=[*self.changes_made, *editor.made],
            change_notes=[*self.change_notes, *editor.notes],
        )

    def resolve(self, scenario: str | None = None, overrides: Mapping[str, Any] | None = None) -> ModelParameters:
        """Return a scenario's checked parameters: the defaults, then [parameters], its own, and `overrides`."""
        name = self.scenario_name(scenario)
        layers = {
            "case.toml, [parameters]": self.parameters,
            f"case.toml, [scenarios.{name}]": self.scenarios[name],
            "parameter override": overrides or {},
        }
        source_of = {key: source for source, layer in layers.items() for key in layer}
        declared = self.formulation.Parameters
        try:
            return declared(**{key: layers[source][key] for key, source in source_of.items()})
        except ValidationError as error:
            faults = [
                f"{source_of.get(key.split('.')[0], 'case.toml')}, {key}: {cause}"
                if key
                else f'scenario "{name}": {cause}'
                for key, cause in explain(error, declared, "parameter")
            ]
            raise InputError(*faults) from None

    def fingerprint(self, parameters: ModelParameters) -> str:
        """Return a hash of all that decides the answer: model files, parameters and the tables' values.

        For a scenario that changes tables, ask the case that `for_scenario` gives.
        """
        digest = hashlib.sha256(self.formulation.files.contents)
        digest.update(json.dumps([self.crs, parameters.model_dump(mode="json")], sort_keys=True).encode())
        for name, table in sorted(self.tables.items()):
            digest.update(f"{name}\n{table.to_csv(index=False, lineterminator=chr(10))}".encode())
        return digest.hexdigest()


def find_case(case: str | os.PathLike[str]) -> Path:
    """Return the case's folder, given that folder, its case.toml, or an example's name."""
    path = Path(case)
    examples = bundled.examples()
    if path.name == "case.toml" and path.is_file():
        return path.parent
    if os.path.isfile(path / "case.toml"):  # noqa: PTH113 - unlike Path.is_file, it never raises
        return path
    if str(case) in examples:
        return examples[str(case)]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{case}: the folder has no case.toml; `parkopt new downtown DIR` makes a case to edit")
    raise InputError(f"{case}: no such folder or example{nearest(str(case), examples)}")


def load_case(case: str | os.PathLike[str], model: str | os.PathLike[str] | None = None) -> Case:
    """Read and check a case.

    Args:
        case: A case folder, or the name of a bundled example.
        model: A model file, or a bundled model's name, to use in place of the one in case.toml. A file is run.

    Raises:
        InputError: With every fault in the case.
    """
    folder = find_case(case)
    findings = Findings()
    settings = read_settings(folder / "case.toml", findings.faults, findings.warnings)
    formulation = load_formulation(model) if model else _named_model(settings, findings)
    tables = read_tables(folder, formulation.TABLES, findings, encoding=settings.encoding, decimal=settings.decimal)
    findings.warnings += _unused_model_files(folder, formulation)
    scenarios = read_scenarios(folder, settings, formulation.TABLES, formulation.Parameters.model_fields, findings)
    # A file that a scenario names is no misspelt table.
    named = {
        each.replacement.attrs["file"]
        for one in scenarios.values()
        for each in one.changes
        if each.replacement is not None
    }
    findings.warnings = [each for each in findings.warnings if each.partition(": not a table")[0] not in named]
    settings.scenarios = {name: scenario.parameters for name, scenario in scenarios.items()}
    _set_aside_siblings(settings, formulation, findings)
    _set_aside_later_choices(settings, formulation, findings)
    loaded = Case(
        name=settings.name or folder.resolve().name,
        description=settings.description,
        currency=settings.currency,
        crs=settings.crs,
        parameters=settings.parameters,
        scenarios=settings.scenarios or {"base": {}},
        tables=tables,
        formulation=formulation,
        warnings=findings.warnings,
        baseline=settings.baseline,
        period=settings.period,
        time_zone=settings.time_zone,
        sources=settings.sources,
        ignored=read_ignored(folder, findings.warnings),
        written_for=settings.model,
        folder=folder.absolute(),
        labels={name: scenario.label for name, scenario in scenarios.items() if scenario.label},
        changes={name: scenarios[name].changes for name in settings.scenarios if scenarios[name].changes},
    )
    for changes in dict.fromkeys(map(tuple, loaded.changes.values())):
        findings.faults += change_faults(tables, formulation.TABLES, changes)
    if faults := list(dict.fromkeys([*_parameter_faults(loaded, scenarios), *findings.faults])):
        refusal = InputError(*faults)
        for warning in findings.warnings:
            refusal.add_note(warning)
        raise refusal
    with faults_located(*formulation.files.paths):
        loaded.tables |= formulation.complete(tables) or {}
    return loaded


def _parameter_faults(case: Case, scenarios: Mapping[str, Scenario]) -> Iterator[str]:
    """Yield the faults of each scenario's parameters. An inherited one is listed only where it is written."""
    faults: dict[str, list[str]] = {}
    for name in case.scenarios:
        try:
            case.resolve(name)
        except InputError as error:
            faults[name] = error.faults
    for child, own in faults.items():
        parent = (scenarios[child].based_on or "") if child in scenarios else ""
        inherited = [
            each.replace(f".{parent}]", f".{child}]") for each in faults.get(parent, ()) if f".{parent}]" in each
        ]
        yield from (fault for fault in own if fault not in inherited)


def _set_aside_siblings(settings: Settings, formulation: Formulation, findings: Findings) -> None:
    """Let a case change to another model on the same tables: the first one's parameters are no misspellings."""
    own = set(formulation.Parameters.model_fields)
    if not formulation.TABLES or own.issuperset(
        key for layer in (settings.parameters, *settings.scenarios.values()) for key in layer
    ):
        return
    for sibling in map(load_formulation, bundled.models()):
        if formulation.TABLES[0] not in sibling.TABLES:
            continue
        foreign = set(sibling.Parameters.model_fields) - own
        if ignored := [key for key in settings.parameters if key in foreign]:
            findings.warnings.append(f"case.toml: {', '.join(ignored)} ignored, as only {sibling.name} has them")
            settings.parameters = {key: value for key, value in settings.parameters.items() if key not in foreign}
        # Without its own settings a scenario would not be what its name says.
        kept = {name: given for name, given in settings.scenarios.items() if foreign.isdisjoint(given)}
        if kept:
            findings.warnings += [
                f'case.toml: scenario "{name}" left out, as only {sibling.name} has {min(foreign & set(given))}'
                for name, given in settings.scenarios.items()
                if name not in kept
            ]
            settings.scenarios = kept


def _set_aside_later_choices(settings: Settings, formulation: Formulation, findings: Findings) -> None:
    """Let an older copy of the case's model run it, with its own default for a choice that it does not have yet."""
    if formulation.is_stock or settings.model not in bundled.models():
        return
    latest = load_formulation(settings.model).Parameters.model_fields
    for name, own in formulation.Parameters.model_fields.items():
        value = settings.parameters.get(name)
        is_known = name in latest and isinstance(value, str) and value in get_args(latest[name].annotation)
        if is_known and get_origin(own.annotation) is Literal and value not in get_args(own.annotation):
            findings.warnings.append(f'case.toml: {name} = "{value}" ignored, as {formulation.path.name} lacks it')
            del settings.parameters[name]


def _named_model(settings: Settings, findings: Findings) -> Formulation:
    """Load the model of case.toml. It must be bundled: opening someone's case must not run their code."""
    models = bundled.models()
    if settings.model not in models:
        cause = f'no model "{settings.model}"{nearest(settings.model, models)}' if settings.model else "missing"
        advice = f"name one of {', '.join(models)}, or pass your own file with --model"
        raise InputError(*findings.faults, f"case.toml, model: {cause}; {advice}")
    return load_formulation(models[settings.model])


def _unused_model_files(folder: Path, formulation: Formulation) -> Iterator[str]:
    """Yield a warning for each model file in the folder that is not solved, though someone may have edited it."""
    used = {path.resolve() for path in formulation.files.paths}
    copies = {folder / path.relative_to(bundled.MODELS) for path in bundled.model_files()}
    for path in sorted({*copies, *folder.glob("*.py")}):
        try:
            is_model = _DEFINES_BUILD.search(path.read_bytes()) is not None
        except OSError:
            continue
        if path.resolve() in used or not (is_model or path in copies):
            continue
        advice = f"to solve your copy, pass --model {path}"
        if any(each.path == bundled.MODELS / path.relative_to(folder) for each in formulation.imported):
            advice = f"it counts only where --model names a file in {folder}"
        elif path.parent != folder:
            advice = f"{formulation.path.name} does not import it"
        yield f"{path.relative_to(folder).as_posix()}: not used; {advice}"
