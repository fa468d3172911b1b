"""The tariff search on a network equilibrium."""

from typing import Any

from parkopt.support.tariff_design.response import DriversResponse
from parkopt.support.tariffs import designer


class NetworkDesigner(designer.Designer):
    """A designer whose equilibrium solves are pruned to the routes and lots in use."""

    def response_to(self, *problem: Any) -> DriversResponse:
        return DriversResponse(*problem)
