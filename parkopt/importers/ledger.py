"""What an importer read and did not use."""

from collections import Counter


class Ledger:
    """Counts of the columns, tag values, rules and rows that were ignored, by what they are and why."""

    def __init__(self) -> None:
        self._ignored: Counter[tuple[str, str]] = Counter()

    def ignore(self, what: str, why: str, count: int = 1) -> None:
        """`what` names the place, as in 'link.csv, column "grade"'; `count` is of rows, ways or rules."""
        if count:
            self._ignored[what, why] += int(count)

    def rows(self) -> list[tuple[str, str, int]]:
        return [(what, why, count) for (what, why), count in sorted(self._ignored.items())]
