"""The limits on a tariff, whichever model the drivers follow."""

import pyomo.environ as pyo

from parkopt.modelling import Field, ModelParameters


class TariffLimits(ModelParameters):
    fee_min_per_h: float = Field(0.0, ge=0, description="Lowest fee")
    fee_max_per_h: float = Field(10.0, ge=0, description="Highest fee")
    fee_step: float = Field(0.0, ge=0, description="Fees are multiples of this; 0 for any")
    revenue_floor: float | None = Field(None, ge=0, description="Least revenue from the city's lots")
    max_cost_rise: float | None = Field(None, gt=-1, description="Cap on each class's rise in cost, as a share")
    max_solves: int = Field(120, ge=5, description="Equilibria that the search may solve")


def add_limits(model: pyo.ConcreteModel, parameters: TariffLimits) -> None:
    """The model must have `city_revenue`, and a `class_cost` for each of its `classes`."""
    model.cost_today = pyo.Param(model.classes, initialize=0.0, mutable=True, doc="Set from a solve at today's fees")
    if parameters.revenue_floor is not None:
        model.revenue_floor = pyo.Constraint(expr=model.city_revenue >= parameters.revenue_floor)
    if (rise := parameters.max_cost_rise) is not None:
        model.max_cost_rise = pyo.Constraint(
            model.classes, rule=lambda m, name: m.class_cost[name] <= (1 + rise) * m.cost_today[name]
        )
