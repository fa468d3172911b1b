"""The tariff search on a network equilibrium."""

from typing import Any

from parkopt.support.tariff_design.response import DriversResponse
from parkopt.support.tariffs import designer


class Designer(designer.Designer):
    def response_to(self, *problem: Any) -> DriversResponse:
        return DriversResponse(*problem)
