"""The API page lists all that is public, and describes it."""

import inspect
import re
import runpy
from pathlib import Path

import parkopt
from parkopt import modelling

DOCS = Path(__file__).parents[2] / "docs"
API = runpy.run_path(DOCS / "api.py")


def test_the_page_is_that_of_the_code():
    assert (DOCS / "api.md").read_text(encoding="utf-8") == API["api_page"]()
    assert sorted(" ".join(API["PARKOPT"].values()).split()) == sorted(parkopt.__all__)


def test_every_public_argument_is_described():
    undescribed = []
    for module in (parkopt, modelling):
        for name in module.__all__:
            for dotted, member in API["members"](name, getattr(module, name)):
                text = member.__doc__ or ""
                if API["is_ours"](member) and (not text or text.startswith(f"{member.__name__}(")):
                    undescribed.append(dotted)
                for argument in API["arguments"](member) or ():
                    if not re.search(rf"^\s+{argument.name}: ", inspect.cleandoc(text), re.MULTILINE):
                        undescribed.append(f"{dotted}({argument.name})")
    assert undescribed == [], " ".join(undescribed)
