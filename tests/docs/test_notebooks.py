"""The notebooks run, with their exercises' solutions. Their own assertions check what their prose claims."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
PLOTS = {"image/png", "application/vnd.plotly.v1+json"}
each_notebook = pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)


def solution_in(cell):
    hidden = re.fullmatch(r"<details>.*^```python\n(.*?)^```\s*</details>", cell.source, re.DOTALL | re.MULTILINE)
    return hidden and hidden[1]


def with_solutions(path):
    """As a student has it who pastes each solution into a cell."""
    notebook = nbformat.read(path, as_version=4)
    notebook.cells = [
        nbformat.v4.new_code_cell(code) if (code := solution_in(cell)) else cell for cell in notebook.cells
    ]
    return notebook


@each_notebook
def test_it_runs_and_plots_without_warnings(path, tmp_path, monkeypatch):
    for setting in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):  # not the user's own kernels
        monkeypatch.setenv(setting, str(tmp_path / setting))
    for setting in ("MPLBACKEND", "PLOTLY_RENDERER"):
        monkeypatch.delenv(setting, raising=False)
    client = NotebookClient(with_solutions(path), timeout=240, resources={"metadata": {"path": tmp_path}})
    client.widget_registry = {}  # its stand-in for a slider's output writes to the kernel mid-cell, which can hang it
    notebook = client.execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any(PLOTS & set(output.get("data", {})) for output in outputs)
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []


@each_notebook
def test_it_is_ready_to_hand_out(path):
    cells = nbformat.read(path, as_version=4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    assert sum("## Exercise" in cell.source for cell in cells) == 2
    assert ["assert " in code for code in map(solution_in, cells) if code] == [True, True]
    assert path.name in (ROOT / "docs/teaching.md").read_text(encoding="utf-8")
