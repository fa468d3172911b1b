"""How long cars stay: gamma, exponential, or as observed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import pandas as pd
from scipy.special import gammainc

from parkopt.cases.schema import Column, Table, Tables, cell_fault

STAY_COLUMNS = (
    Column(
        "mean_stay_min", "number", "Mean stay; blank if stay_histograms.csv gives the stays", required=False, above=0
    ),
    Column(
        "stay_shape",
        "number",
        "Shape of the gamma distribution; 1 is exponential",
        required=False,
        default=1.0,
        above=0,
    ),
)
HISTOGRAMS = Table(
    "stay_histograms",
    "Observed stays, in place of a gamma distribution. Each bin begins where the one before it ends.",
    (
        Column("name", "id", "The stay or use that was observed"),
        Column("up_to_min", "number", "End of the bin", above=0),
        Column("count", "number", "Stays in it", at_least=0),
    ),
    key=("name", "up_to_min"),
    required=False,
)


@dataclass(frozen=True)
class Stay:
    """A distribution of parking durations: gamma, a histogram, or a truncated part of either."""

    mean_min: float
    shape: float = 1.0
    histogram: tuple[tuple[float, ...], tuple[float, ...]] | None = None  # edges, and the share below each
    cut_from: "tuple[Stay, float, float] | None" = None  # another distribution, and the range of it that this is

    def between(self, shortest_min: float, longest_min: float) -> "Stay":
        """Return the distribution truncated to this range, or the whole of it if the range holds no stays."""
        share = float(self.share_within(longest_min) - self.share_within(shortest_min))
        if not 1e-12 < share < 1:
            return self
        part = replace(self, cut_from=(self, shortest_min, longest_min))
        end = min(longest_min, self.histogram[0][-1] if self.histogram else inf, shortest_min + 100 * self.mean_min)
        edges = np.linspace(shortest_min, end, 100_001)
        return replace(part, mean_min=float(np.diff(part.share_within(edges)) @ (edges[1:] + edges[:-1]) / 2))

    def share_within(self, minutes: np.ndarray | float) -> np.ndarray:
        """Return the share of stays that last at most `minutes`: the cumulative distribution function."""
        if self.cut_from:
            whole, *ends = self.cut_from
            below, up_to = whole.share_within(np.array(ends))
            return np.clip((whole.share_within(minutes) - below) / (up_to - below), 0.0, 1.0)
        if self.histogram:
            return np.asarray(np.interp(minutes, *self.histogram))
        return gammainc(self.shape, np.asarray(minutes) * self.shape / self.mean_min)

    @property
    def is_memoryless(self) -> bool:
        """Whether the distribution is exponential."""
        return self.histogram is None and self.cut_from is None and self.shape == 1

    def leaving_shares(self, slice_min: float, slices: int, *, round_up: bool) -> np.ndarray:
        """Return the shares that leave in the first slice after the one in which they parked, the second, and so on."""
        first = 1 if round_up else 2
        return np.diff(self.share_within(np.arange(first, first + slices) * slice_min), prepend=0.0)


def stay_faults(tables: Tables, name: str, key: str) -> Iterator[str]:
    """Yield a message for each row of table `name` without a distribution, and each histogram without a row."""
    table = tables[name]
    observed = tables.get(HISTOGRAMS.name, pd.DataFrame(columns=["name", "count"]))
    counts = observed.groupby("name")["count"].sum()
    for row, owner, mean in table[[key, "mean_stay_min"]].itertuples():
        if pd.isna(mean) and not counts.get(owner, 0) > 0 and (row, "mean_stay_min") not in table.attrs["faulty"]:
            yield cell_fault(table, row, "mean_stay_min", f'blank, and stay_histograms.csv has no stays of "{owner}"')
    for row, owner in observed["name"].dropna().drop_duplicates().items():
        if owner not in set(table[key]):
            yield cell_fault(observed, row, "name", f'no "{owner}" in {table.attrs["file"]}')


def read_stays(tables: Tables, name: str, key: str) -> dict[str, Stay]:
    """Return the distribution of each row of table `name`, by its `key`. A histogram goes before a mean."""
    stays = {
        owner: Stay(mean, shape) for owner, mean, shape in tables[name][[key, "mean_stay_min", "stay_shape"]].to_numpy()
    }
    if HISTOGRAMS.name not in tables:
        return stays
    for owner, bins in tables[HISTOGRAMS.name].sort_values("up_to_min").groupby("name"):
        if total := bins["count"].sum():
            edges = np.array([0, *bins["up_to_min"]])
            shares = bins["count"].to_numpy() / total
            stays[owner] = Stay(
                float(shares @ (edges[1:] + edges[:-1]) / 2), histogram=(tuple(edges), (0, *shares.cumsum()))
            )
    return stays
