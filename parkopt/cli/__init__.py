"""The command line. Commands import what they need when they run, so that help is instant."""

from parkopt.cli import cases, comparing, curb_imports, exchange, fitting, imports, serving, solving, table_imports  # noqa: F401 - importing them registers their commands
from parkopt.cli.application import app

__all__ = ["app"]
