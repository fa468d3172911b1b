"""`parkopt.import_case`: any of the formats that a case can be made from."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from parkopt.cases.case import Case, load_case
from parkopt.errors import InputError, nearest
from parkopt.tables.members import File

# By format: its module and function. Each is imported only when asked for, since some need the `city` extra.
_IMPORTERS = {
    "osm": ("osm", "import_osm"),
    "gmns": ("gmns", "import_gmns"),
    "matsim": ("matsim", "import_matsim"),
    "tntp": ("tntp", "import_tntp"),
    "graph": ("graphs", "import_graph"),
    "curblr": ("curblr", "import_curblr"),
    "cds": ("cds", "import_cds"),
    "curb-survey": ("curb_survey", "import_curb_survey"),
}


def import_case(form: str, source: Any, /, *, out: File, **options: Any) -> Case:
    """Make a case from another tool's files, and return it. Its `notes` say what was guessed or left out.

    Args:
        form: "osm", "gmns", "matsim", "tntp", "curblr", "cds", "curb-survey", or "graph" for a NetworkX graph.
        source: The file or folder, or the graph.
        out: A new or empty folder for the case.
        options: Those of `parkopt import` for the format, with underscores: `length_unit="mi"`. The repeatable ones
            are `columns`, a mapping, and `car_uses`, a list. `bbox` is a tuple.

    Raises:
        InputError: If the files have faults, or `out` holds something.
    """
    notes = write_imported(form, source, out, **options)
    return replace(load_case(out), notes=notes)


def write_imported(form: str, source: Any, out: File, /, **options: Any) -> list[str]:
    """Do as `import_case`, but return only the notes. A large case then need not be read again."""
    if form not in _IMPORTERS:
        raise InputError(f'no format "{form}"{nearest(form, _IMPORTERS)}; there are {", ".join(_IMPORTERS)}')
    module, function = _IMPORTERS[form]
    return getattr(import_module(f"parkopt.importers.{module}"), function)(source, out=out, **options)
