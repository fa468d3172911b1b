"""The answer to one scenario."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

if TYPE_CHECKING:
    from parkopt.cases.case import Case
    from parkopt.report.notebook import Map

CUT_SHORT = "best found, cut short"  # the `optimality` of a search that Ctrl-C ended
_METRICS_IN_REPR = 5


@dataclass(frozen=True)
class Metric:
    """How the report shows a metric.

    Attributes:
        label: What readers call it.
        unit: "%" for a share. "{currency}" stands for the case's.
        better: "lower" or "higher", if either is.
        headline: Whether the report opens with it.
        meaning: A short explanation.
        arbitrary_zero: Whether only differences in it mean anything.
    """

    label: str
    unit: str = ""
    better: Literal["lower", "higher"] | None = None
    headline: bool = False
    meaning: str = ""
    arbitrary_zero: bool = False

    def changes_by_amount(self, before: float) -> bool:
        """Return whether a change is stated as an amount, and not as a share.

        Args:
            before: The baseline's value. A share of a loss would read the wrong way round.
        """
        return self.arbitrary_zero or before < 0


@dataclass(frozen=True)
class Chart:
    """A plot of a result table. With one line, the scenarios share a figure; with more, each has its own.

    Attributes:
        title: Its heading in the report.
        x: The column along the bottom, and the label of that axis.
        lines: By column, the label of its line.
        unit: Of the lines.
        table: The result table's name.
        facet: A column for each of whose values there are separate figures.
        split: A column for each of whose values there is a line.
        style: "lines", "steps", "stack", "points", "oblique", "bars", "places" or "table".
        same_scale: Whether its figures share a scale, so that they compare.
        meaning: A short explanation.
        clock: Whether x is in minutes from the parameter `start_time`, to be shown as clock times.
        limits: By column, the label of each line's capacity, which is drawn dashed.
        observed: A column of observations, drawn as dots where the table has it.
    """

    title: str
    x: tuple[str, str]
    lines: dict[str, str]
    unit: str = ""
    table: str = "series"
    facet: str | None = None
    split: str | None = None
    style: Literal["lines", "steps", "stack", "points", "oblique", "bars", "places", "table"] = "lines"
    same_scale: bool = True
    meaning: str = ""
    clock: bool = False
    limits: dict[str, str] = field(default_factory=dict)
    observed: str | None = None


@dataclass(frozen=True)
class Check:
    """A measure of error, taken apart from the solver's own word.

    Attributes:
        name: What is measured.
        value: The error.
        limit: The largest error that passes.
        where: The row or component in which it is largest.
        stock_only: Whether it restates the bundled model's equations, so that it cannot bind an edited model.
        binding: Whether a failure makes the solve fail.
    """

    name: str
    value: float
    limit: float
    where: str = ""
    stock_only: bool = False
    binding: bool = True

    @property
    def passed(self) -> bool:
        return abs(self.value) <= self.limit

    def __str__(self) -> str:
        if self.passed:
            return f"{self.name} {self.value:.1e}"
        where = f" at {self.where}" if self.where else ""
        return f"{self.name} {self.value:.1e}{where}, above the limit of {self.limit:.0e}"


@dataclass
class Readout:
    """What a model file reads from its solved model.

    Attributes:
        metrics: Totals and means, by name.
        tables: DataFrames, by name.
        checks: The errors that it has measured.
        notes: What a reader should know before relying on the answer.
    """

    metrics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(repr=False)
class Result:
    """A solved and checked scenario. A solve that fails raises an error, and gives no result.

    Attributes:
        scenario: Its name.
        metrics: Totals and means, by name.
        tables: DataFrames, by name.
        notes: What a reader should know before relying on it.
        checks: The errors that were measured, apart from the solver's own word.
        optimality: "equilibrium", "optimal", "locally optimal", "best found" or "simulated".
        parameters: The value of every parameter.
        solver: What solved it.
        seconds: How long that took.
        edited: Whether the model was other than a bundled one.
    """

    case: str
    scenario: str
    model: str
    currency: str
    solver: str
    optimality: str
    seconds: float
    metrics: dict[str, float]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    checks: list[Check]
    notes: list[str]
    parameters: dict[str, Any]
    convergence: list[float] = field(repr=False)  # the solver's own measure of error, a step at a time
    edited: bool
    inputs_hash: str
    versions: dict[str, str] = field(repr=False)
    status: str = "solved"
    variant: str = ""  # the overrides of a second series of scenarios
    label: str = ""  # what reports call the scenario, if not by its name
    changes: list[str] = field(default_factory=list)  # to the case's tables, a sentence each
    reused: bool = False  # solved by an earlier run that did not finish
    # Returns its case, for plots and maps. It is no field, so it is neither saved nor compared.
    inputs: InitVar["Callable[[], Case] | None"] = None

    def __post_init__(self, inputs: "Callable[[], Case] | None") -> None:
        vars(self)["inputs"] = inputs

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"inputs": None}

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {value:,.6g}" for name, value in list(self.metrics.items())[:_METRICS_IN_REPR])
        return f"<Result {self.scenario!r}, {self.optimality}: {figures}. Tables: {', '.join(self.tables) or 'none'}>"

    def solved_case(self) -> "Case | None":
        """Return the case with the tables that it was solved on, or None if that is unknown."""
        inputs = vars(self).get("inputs")
        return inputs() if inputs else None

    def _repr_html_(self) -> str:
        from parkopt.report.notebook import results_summary

        return results_summary([self])

    def plot(self, title: str | None = None) -> Any:
        """Return one of the report's charts as a Plotly figure.

        Args:
            title: The chart's heading in the report; by default the first chart.
        """
        from parkopt.report.notebook import results_plot

        return results_plot([self], title)

    def map(self) -> "Map":
        """Return the report's map."""
        from parkopt.report.notebook import results_map

        return results_map([self])

    @property
    def is_cut_short(self) -> bool:
        return self.optimality == CUT_SHORT
