"""Column generation under the names of release 57d66c4, whose model files use it only while they are unedited."""

import hashlib

import pyomo.environ as pyo

from parkopt import bundled
from parkopt.assignment import column_generation
from parkopt.assignment.choice_set import ChoiceSet as Offer
from parkopt.assignment.column_generation import Fill, Options, procedure
from parkopt.assignment.costs import GeneralisedCosts as Prices
from parkopt.assignment.guess import Guess
from parkopt.support.network.network import Network

__all__ = ["Guess", "Offer", "Options", "Prices", "outline", "procedure"]

_RELEASED_FILES = {"b6cb93930c11be3c", "d72e807c7bc0b366"}  # how the SHA-256 of each begins


def outline(network: Network, fill: Fill) -> pyo.ConcreteModel | None:
    is_unedited = all(
        source.path.is_relative_to(bundled.MODELS) or hashlib.sha256(source.text).hexdigest()[:16] in _RELEASED_FILES
        for source in network.case.formulation.files.sources
    )
    if is_unedited and column_generation.is_worthwhile(network):
        return column_generation.empty_model(network, fill)
    return None
