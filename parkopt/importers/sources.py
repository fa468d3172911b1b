"""An imported case's record of what is measured, assumed and invented."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from parkopt.cases.settings import Source


def recorded(period: str, sources: Iterable[Source]) -> dict[str, Any]:
    """As settings of case.toml."""
    return {"period": period, "sources": [source.model_dump(exclude_defaults=True) for source in sources]}


def given_demand(path: Path, trips: float) -> Source:
    """A file does not say whether its trips were counted or modelled."""
    detail = f"{trips:,.0f} trips, taken as given from {path.name}, which does not say how they were found"
    return Source(what="Demand", basis="assumed", detail=detail)


def how_to_update(files: str) -> str:
    return (
        f'Once you have replaced {files}, change basis and detail of "Demand" under [[sources]] in case.toml; '
        "until then reports call it invented"
    )
