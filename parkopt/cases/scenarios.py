"""The `[scenarios]` of case.toml: what each inherits, and whether its changed tables are sound."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from parkopt.cases.changes import Change, read_change
from parkopt.cases.editing import Editor
from parkopt.cases.reader import Findings
from parkopt.cases.schema import Table, Tables
from parkopt.cases.settings import Settings
from parkopt.cases.tables import table_faults
from parkopt.errors import InputError, nearest

_OWN_KEYS = {
    "based_on": (str, "a scenario's name in quotation marks"),
    "label": (str, "text in quotation marks"),
    "change": (list, "written under [[scenarios.NAME.change]], with double brackets"),
}


@dataclass
class Scenario:
    """A scenario's parameters and changes, with those that it inherits."""

    parameters: dict[str, Any]
    label: str = ""
    based_on: str | None = None
    changes: list[Change] = field(default_factory=list)


def read_scenarios(
    folder: Path, settings: Settings, schemas: Sequence[Table], parameter_names: Collection[str], findings: Findings
) -> dict[str, Scenario]:
    """Return the scenarios of case.toml by name. A key such as `label` stays a parameter if the model has it."""
    written = {}
    for name, given in settings.scenarios.items():
        place = f'case.toml, scenario "{name}"'
        parameters = dict(given)
        own = dict[str, Any]()
        for key, (kind, form) in _OWN_KEYS.items():
            if key in parameters and key not in parameter_names:
                if isinstance(value := parameters.pop(key), kind):
                    own[key] = value
                else:
                    findings.faults.append(f"{place}, {key}: must be {form}")
        changes = [
            read_change(f"{place}, change {number}", each, schemas, folder, settings, findings)
            for number, each in enumerate(own.pop("change", ()), start=1)
        ]
        written[name] = Scenario(parameters, **own, changes=list(filter(None, changes)))
    resolved = {}
    for name, scenario in written.items():
        line = [written[each] for each in reversed(_ancestry(name, written, findings.faults))]
        resolved[name] = Scenario(
            {key: value for each in line for key, value in each.parameters.items()},
            scenario.label.strip(),
            scenario.based_on,
            [change for each in line for change in each.changes],
        )
    return resolved


def _ancestry(name: str, scenarios: Mapping[str, Scenario], faults: list[str]) -> list[str]:
    """Return the scenario, the one that it is based on, and so on."""
    line = [name]
    place = f'case.toml, scenario "{name}", based_on'
    while (parent := scenarios[line[-1]].based_on) is not None and parent in scenarios and parent not in line:
        line.append(parent)
    if parent == name:
        faults.append(f"{place}: it leads in a circle, {' to '.join([*line, name])}; take one of them out")
    elif parent is not None and parent not in scenarios and len(line) == 1:
        faults.append(f'{place}: no scenario "{parent}"{nearest(parent, scenarios)}')
    return line


def change_faults(tables: Tables, schemas: Sequence[Table], changes: Sequence[Change]) -> Iterator[str]:
    """Yield the faults of the tables after all the changes, each under the change since which it has stood."""
    editor = Editor(dict(tables), schemas)
    stages = []
    for change in changes:
        if change.table in tables or not next(each for each in schemas if each.name == change.table).required:
            try:
                editor.apply(change)
                stages.append((change, dict(editor.tables)))
            except InputError as error:
                yield from error.faults
    faults = table_faults(editor.tables, schemas) if stages else []
    of_trips = tuple(tables[each.name].attrs["file"] for each in schemas if each.holds_trips and each.name in tables)
    for place, (change, _) in reversed(list(enumerate(stages))):
        if not faults:
            break
        before = set(table_faults(stages[place - 1][1] if place else tables, schemas))
        for fault in (each for each in faults if each not in before):
            stranded = change.remove and fault.startswith(of_trips) and not fault.startswith(change.table)
            advice = "; trips never go with a removed row, so move or remove them in another change"
            yield f"{change.place}: {fault}{advice * stranded}"
        faults = [each for each in faults if each in before]
