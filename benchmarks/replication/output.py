"""A page of tables and figures for one paper, and the solves behind them."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import parkopt


def solved(case: parkopt.Case, scenario: str | None = None, **parameters: Any) -> parkopt.Result:
    """With the metric `cpu_seconds`, which other work on the machine hardly changes."""
    began = time.process_time()
    result = parkopt.solve(parkopt.build(case, scenario, parameters))
    result.metrics["cpu_seconds"] = time.process_time() - began
    return result


def beside(label: str, paper: float | str | None, ours: float, form: str) -> dict[str, str]:
    """Two columns. `paper` is None where the paper has no such figure."""
    published = "" if paper is None else paper if isinstance(paper, str) else format(paper, form)
    return {f"{label}: paper": published, f"{label}: parkopt": "" if pd.isna(ours) else format(ours, form)}


class Page:
    """Printed as it grows, and kept as README.md in its folder, with a CSV file per table and a PNG per figure."""

    def __init__(self, folder: Path, title: str) -> None:
        self.folder, self._text = folder, ""
        folder.mkdir(parents=True, exist_ok=True)
        self.say(f"# {title}")

    def say(self, text: str) -> None:
        print(text, end="\n\n", flush=True)
        self._text += f"{text}\n\n"
        (self.folder / "README.md").write_text(self._text, encoding="utf-8")

    def table(self, name: str, title: str, rows: Sequence[Mapping[str, object]]) -> None:
        table = pd.DataFrame(list(rows), dtype=object).fillna("")
        table.to_csv(self.folder / f"{name}.csv", index=False)
        lines = [f"| {' | '.join(map(str, row))} |" for row in (table.columns, *table.to_numpy())]
        self.say("\n".join([f"## {title}\n", lines[0], "|" + "---|" * len(table.columns), *lines[1:]]))

    @contextmanager
    def figure(self, name: str, title: str, panels: int = 1) -> Iterator[list[Any]]:
        figure = Figure(figsize=(max(7, 5.2 * panels), 4.2), layout="constrained")
        yield (axes := list(figure.subplots(1, panels, squeeze=False)[0]))
        for each in axes:
            each.grid(alpha=0.3)
            if each.get_legend_handles_labels()[0]:
                each.legend(fontsize="small")
        figure.suptitle(title)
        figure.savefig(self.folder / f"{name}.png", dpi=110)
        self.say(f"![{title}]({name}.png)")
