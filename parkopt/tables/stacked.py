"""A table with a column for each site or for each hour, shown as one with a row for each reading."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from parkopt.tables.table_file import BlockIndex, TableFile


class Stacked(TableFile):
    """A wide table in long form, as `pandas.melt` would give it.

    The `stacked` columns, each with its label, lose their headings. Two columns are added: `label` and `measure`.
    """

    def __init__(self, wide: TableFile, stacked: Mapping[int, str], label: str, measure: str) -> None:
        vars(self).update(vars(wide))
        self._wide = wide
        self._stacked = list(stacked)
        self._labels = np.array(list(stacked.values()), dtype=object)
        kept = ["" if position in stacked else heading for position, heading in enumerate(wide.headings)]
        self.headings = [*kept, label, measure]
        shared = [position for position in range(len(kept)) if position not in stacked]
        self.sample = self._stack(wide.sample.head(50), shared).reindex(columns=range(len(kept) + 3), fill_value="")
        self.secret = wide.secret | ({len(kept) + 1} if wide.secret & set(stacked) else set())

    def blocks(self, positions: list[int], first: BlockIndex = (0, 0)) -> Iterator[tuple[BlockIndex, pd.DataFrame]]:
        shared = [position for position in positions if position < len(self._wide.headings)]
        for place, block in self._wide.blocks([*shared, *self._stacked], first):
            yield place, self._stack(block, shared)

    def _stack(self, block: pd.DataFrame, shared: list[int]) -> pd.DataFrame:
        width = len(self._wide.headings)
        count = len(self._stacked)
        columns = {position: block[position].to_numpy().repeat(count) for position in shared}
        columns[width] = np.tile(self._labels, len(block))
        columns[width + 1] = block[self._stacked].to_numpy().ravel()
        columns[width + 2] = block[width].to_numpy().repeat(count)
        return pd.DataFrame(columns, index=block.index.repeat(count), dtype=object)
