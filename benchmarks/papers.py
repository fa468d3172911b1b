"""Rebuild the tables and figures of the five papers, with the published values beside parkopt's.

python benchmarks/papers.py [--out FOLDER] [PAPER]...
"""

import argparse
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

PAPERS = ("van_nieuwkoop", "leurent_boujnah", "jakob_menendez", "zheng_geroliminis", "yu")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("out/papers"), help="gets a folder for each paper")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"no paper {', '.join(sorted(unknown))}; there are {', '.join(PAPERS)}")
    if find_spec("matplotlib") is None:
        sys.exit('The figures need Matplotlib: pip install ".[benchmarks]"')

    from replication.output import Page

    for name in arguments.papers or PAPERS:
        paper = import_module(f"replication.{name}")
        paper.rebuild(Page(arguments.out / name, paper.TITLE))
