"""The tariff search on a network equilibrium."""

from parkopt.support.tariff_design.response import DriversResponse
from parkopt.support.tariffs import designer


class Designer(designer.Designer):
    response_type = DriversResponse
