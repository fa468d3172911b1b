"""A table with a column for each site, shown as one with a row for each reading."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from parkopt.calibration.published import Published


class Stacked(Published):
    """The columns of the `sites` lose their headings, and two are added at the end: "site" and the `measure`."""

    def __init__(self, wide: Published, sites: list[int], measure: str) -> None:
        vars(self).update(vars(wide))
        self._wide, self._sites = wide, sites
        kept = ["" if position in sites else heading for position, heading in enumerate(wide.headings)]
        self.headings = [*kept, "site", measure]
        self.sample = self._stack(wide.sample.head(50), [each for each in range(len(kept)) if each not in sites])
        self.sample[sites] = ""

    def blocks(self, positions: list[int], first: int = 0) -> Iterator[pd.DataFrame]:
        shared = [position for position in positions if position < len(self._wide.headings)]
        for block in self._wide.blocks([*shared, *self._sites], first):
            yield self._stack(block, shared)

    def _stack(self, block: pd.DataFrame, shared: list[int]) -> pd.DataFrame:
        width, count = len(self._wide.headings), len(self._sites)
        names = np.array([self._wide.headings[position] for position in self._sites], dtype=object)
        columns = {position: block[position].to_numpy().repeat(count) for position in shared}
        columns[width] = np.tile(names, len(block))
        columns[width + 1] = block[self._sites].to_numpy().ravel()
        columns[width + 2] = block[width].to_numpy().repeat(count)
        return pd.DataFrame(columns, index=block.index.repeat(count), dtype=object)
