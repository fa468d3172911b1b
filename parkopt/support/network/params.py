"""A network model's data as mutable Params, and the data read back after they have changed."""

from typing import Any

import pyomo.environ as pyo

from parkopt.engine.attachments import Attached
from parkopt.engine.params import at_present_values, with_params
from parkopt.errors import ModelError
from parkopt.support.network.feasibility import require_enough_parking
from parkopt.support.network.network import Network


def network_of_params(model: pyo.ConcreteModel, network: Network) -> Network:
    """Return the network with the model's Params in place of the numbers that they stand for."""
    declared = Attached(model).parkopt_params
    scalars = {name: model.component(name) for name in type(network.parameters).model_fields if name in declared}

    def trips(commodity: str, origin: str) -> Any:
        if "trips" not in declared:
            return network.commodities[commodity].trips[origin]
        return model.demand_scale * model.trips[commodity, origin]

    parameters = network.parameters.model_copy(update=scalars)
    return network.with_inputs(
        parameters, with_params(model, network.links), with_params(model, network.classes), trips
    )


def refresh(model: pyo.ConcreteModel, parameters: Any) -> None:
    """Replace `model.network` with one that has the present values of the Params."""
    before: Network = model.network
    trips = model.trips.extract_values()
    network = before.with_inputs(
        parameters,
        at_present_values(model, before.links),
        at_present_values(model, before.classes),
        lambda *journey: parameters.demand_scale * trips[journey],
    )
    for name in ("free_flow_min", "usual_link_min"):
        del vars(network)[name]
    usable_spaces = {lot: network.usable_spaces(lot) for lot in network.lots}
    if differ := {lot for lot, spaces in usable_spaces.items() if spaces > 0} ^ set(before.open_lots):
        raise ModelError(f'target_occupancy: it opens or closes lot "{min(differ)}"; build the model with that value')
    if all(pyo.value(spaces) == network.lots[lot].spaces for lot, spaces in model.spaces.items()):
        require_enough_parking(network, usable_spaces, elastic=hasattr(model, "staying_away"))
    model.network = network
