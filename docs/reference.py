"""Write reference.md from the models' own declarations: python docs/reference.py"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from parkopt.cases.schema import Column, Table
from parkopt.engine import bundled
from parkopt.engine.formulation import Formulation, load_formulation


def _values(column: Column) -> str:
    limits = [
        f"{sign} {limit:g}"
        for sign, limit in (("≥", column.at_least), (">", column.above), ("≤", column.at_most))
        if limit is not None
    ]
    if column.refers_to:
        return f"from `{column.refers_to}.csv`"
    kind = {"id": "text", "ids": "texts", "flag": "true, false"}.get(column.kind, column.kind)
    return ", ".join(column.choices or limits) or kind


def _table(table: Table) -> Iterator[str]:
    yield f"\n### {table.file_name}{'' if table.required else ' (optional)'}\n\n{table.meaning}\n"
    yield "| Column | Values | If blank | Meaning |\n|---|---|---|---|"
    for column in table.columns:
        blank = "an error" if column.required else "none" if column.default is None else json.dumps(column.default)
        yield f"| `{column.name}` | {_values(column)} | {blank} | {column.meaning} |"


def _parameters(model: Formulation) -> Iterator[str]:
    yield "| Parameter | Default | Meaning |\n|---|---|---|"
    for name, field in model.Parameters.model_fields.items():
        choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        listed = f" ({', '.join(f'`{choice}`' for choice in choices)})" if choices else ""
        default = "none" if field.default is None else f"`{json.dumps(field.default)}`"
        yield f"| `{name}` | {default} | {field.description}{listed} |"


def reference() -> str:
    lines = ["# Parameters and tables\n\nMade from the model files by `python docs/reference.py`."]
    described: list[Table] = []
    for model in map(load_formulation, bundled.models()):
        lines += [f"\n## {model.name}\n", *_parameters(model)]
        if known := [f"`{table.file_name}`" for table in model.TABLES if table in described]:
            lines.append(f"\nIt reads {', '.join(known)} as above.")
        for table in model.TABLES:
            if table not in described:
                lines += _table(table)
                described.append(table)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(reference(), encoding="utf-8")
