"""An imported case's record of what is measured, assumed and invented."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from parkopt.cases.settings import Source


def recorded(period: str, sources: Iterable[Source]) -> dict[str, Any]:
    """Return the period and the sources as settings of case.toml."""
    return {"period": period, "sources": [source.model_dump(exclude_defaults=True) for source in sources]}


def given_demand(path: Path, trips: float) -> Source:
    """Return the source of demand from a file: "assumed", as a file does not say if it was counted or modelled."""
    detail = f"{trips:,.0f} trips, taken as given from {path.name}, which does not say how they were found"
    return Source(what="Demand", basis="assumed", detail=detail)


def how_to_update(files: str) -> str:
    """Return the note on what to change in case.toml once the invented demand in `files` is replaced."""
    return (
        f'Once you have replaced {files}, change basis and detail of "Demand" under [[sources]] in case.toml; '
        "until then reports call it invented"
    )
