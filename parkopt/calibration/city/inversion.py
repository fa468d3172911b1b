"""The demand and the lots' appeal with which the model gives a typical day exactly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from parkopt.support.city_day.supply import Supply
from parkopt.support.city_day.walks import walks_within_range

_CELL_M = 150.0  # the side of a square that gets one destination
_DECONVOLUTION_ROUNDS = 10  # of Richardson and Lucy's iteration
_REWEIGHTING_ROUNDS = 50  # of the classes in one period
_NO_TRIPS = 1e-9
_MOST_REWEIGHTING = 20.0  # a class whose lots cannot hold its share would otherwise drive all others out of them


@dataclass
class Flows:
    """The arrivals and early departures that give an occupancy, by lot and period from midnight on."""

    arrivals: np.ndarray
    staying: np.ndarray
    occupancy: np.ndarray  # that these give
    class_weights: np.ndarray  # by class and period: within a lot, a class's arrivals go with its weight


def flows_for(
    typical: np.ndarray, supply: Supply, slots: np.ndarray, shares: np.ndarray, unpaid_cars: np.ndarray | None = None
) -> Flows:
    """Return the flows that give the `typical` occupancy, worked out period by period.

    Arrivals make up what earlier cars leave room for. If more of those are left than were counted, some of them leave
    early. With `unpaid_cars` by period, the last class comes to that many in all.
    """
    uses = [supply.use_by(name) for name in supply.classes.index]
    count = len(supply.clock)
    allowed = np.array([may_park for may_park, _ in uses])  # by class and lot
    # By class, lot and periods since arrival: the share of the cars that is present.
    presence = np.array(
        [[np.pad(curve[:count], (0, max(count - len(curve), 0))) for curve in curves] for _, curves in uses]
    )
    flows = Flows(np.zeros_like(typical), np.ones_like(typical), np.zeros_like(typical), shares.copy())
    of_last_class = np.zeros_like(typical)  # cars
    for slot in slots:
        wanted = typical[:, slot]
        carried = flows.occupancy[:, slot]
        flows.staying[:, slot] = np.divide(wanted, carried, out=np.ones_like(wanted), where=carried > wanted)
        flows.occupancy[:, slot:] *= flows.staying[:, [slot]]
        of_last_class[:, slot:] *= flows.staying[:, [slot]]
        room = (wanted - flows.occupancy[:, slot]).clip(min=0) * supply.spaces
        unpaid = None if unpaid_cars is None else unpaid_cars[slot] - of_last_class[:, slot].sum()
        by_class = _arrivals_by_class(
            room, flows.class_weights[:, slot], shares[:, slot], allowed, presence[:, :, 0], unpaid
        )
        flows.arrivals[:, slot] = by_class.sum(axis=0)
        of_last_class[:, slot:] += by_class[-1][:, None] * presence[-1, :, : count - slot]
        flows.occupancy[:, slot:] += np.einsum("cl,clk->lk", by_class / supply.spaces, presence[:, :, : count - slot])
    flows.staying[~supply.is_open] = 1.0  # the closure does that, and may be lifted
    return flows


def _arrivals_by_class(
    room: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    allowed: np.ndarray,
    presence: np.ndarray,
    unpaid: float | None,
) -> np.ndarray:
    """Return by class and lot the arrivals of one period that fill the `room`, by iterative proportional fitting.

    The `weights` are adjusted in place, so that each class has its share of the whole town's arrivals.
    With `unpaid`, the last class adds that many parked cars instead.
    """
    for rounds_left in range(_REWEIGHTING_ROUNDS if len(weights) > 1 else 1, 0, -1):
        mix = weights[:, None] * allowed
        filled = (mix * presence).sum(axis=0)
        by_class = mix * _divide_or_zero(room, filled)
        if rounds_left > 1 and by_class.any():
            ratios = shares * by_class.sum() / by_class.sum(axis=1).clip(min=_NO_TRIPS)
            if unpaid is not None:
                ratios[:-1] *= by_class[:-1].sum() / by_class.sum() / (1 - shares[-1])
                ratios[-1] = unpaid / max(by_class[-1] @ presence[-1], _NO_TRIPS)
            weights *= ratios.clip(0.8, 1.25)
            weights[:] = weights.clip(shares / _MOST_REWEIGHTING, shares * _MOST_REWEIGHTING)
    return by_class


def destinations_for(supply: Supply) -> pd.DataFrame:
    """Place a destination in each square cell that holds lots, and more until every lot is within a walk of one.

    It lies at the lot nearest to their middle. Ties go by coordinates, and not by the order or names of lots.
    """
    places = supply.places.round(3) + 0.0
    lots = pd.DataFrame(places, columns=["east", "north"]).sort_values(["east", "north"])
    cells = [lots["east"] // _CELL_M, lots["north"] // _CELL_M]
    off_middle = lots - lots.groupby(cells).transform("mean")
    chosen = np.hypot(off_middle["east"], off_middle["north"]).round(2).groupby(cells).idxmin().to_numpy()
    walks = walks_within_range(supply.case, supply.parameters, supply.flatten, supply.places[chosen], supply.places)
    chosen = np.append(chosen, lots.index[~lots.index.isin(walks[1])])
    found = supply.lots[["x", "y"]].iloc[chosen].reset_index(drop=True)
    return found.assign(destination=[f"D{number + 1}" for number in range(len(chosen))])[["destination", "x", "y"]]


def search_times(flows: Flows, supply: Supply) -> np.ndarray:
    """Return the model's search time at the fitted occupancy, by lot and period from midnight on."""
    is_curb = (supply.lots["kind"] == "curb").to_numpy(dtype=float)[:, None]
    equations = supply.case.formulation.files.run()
    return equations.search_time(flows.occupancy, is_curb, supply.parameters) * np.ones_like(flows.occupancy)


def demand_and_appeal(
    flows: Flows, supply: Supply, slots: np.ndarray, destinations: pd.DataFrame, search_min: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table of demand, and the appeal by lot and period from midnight on, that give these arrivals.

    The destinations explain as much of the arrivals as they can, by Richardson and Lucy's iteration, with an appeal
    that goes with the spaces and falls with the search. The appeal is then corrected to explain the rest.
    """
    parameters = supply.parameters
    places = supply.places_of(destinations)
    to, lot, minutes = walks_within_range(supply.case, parameters, supply.flatten, places, supply.places)
    nearness = supply.case.formulation.files.run().nearness(minutes, parameters) * np.ones_like(minutes)
    near = sparse.csr_array((nearness, (to, lot)), (len(places), len(supply.lots)))
    allowed = np.array([supply.use_by(name)[0] for name in supply.classes.index])
    appeal = supply.spaces[:, None] * np.exp(-parameters.search_weight_per_min * search_min)
    demand = []
    for slot in slots:
        may_park = allowed * supply.is_open[:, slot]
        offered = flows.class_weights[:, slot] @ may_park * appeal[:, slot]
        arrivals = flows.arrivals[:, slot]
        attraction = np.ones(len(places))
        for _ in range(_DECONVOLUTION_ROUNDS):
            attraction *= _divide_or_zero(near @ _divide_or_zero(arrivals, attraction @ near), near @ offered)
        explained = offered * (attraction @ near)
        appeal[:, slot] *= np.where(explained > 0, _divide_or_zero(arrivals, explained), 1.0)
        for name, weight, of_class in zip(supply.classes.index, flows.class_weights[:, slot], may_park, strict=True):
            access = near @ (of_class * appeal[:, slot])
            rows = {
                "class_id": name,
                "start": supply.clock[slot],
                "trips": weight * attraction * access,
                "usual_access": access,
            }
            demand.append(destinations[["destination"]].assign(**rows))
    table = pd.concat(demand, ignore_index=True)
    is_idle = table["trips"] <= _NO_TRIPS
    table.loc[is_idle, ["trips", "usual_access"]] = 0.0, np.nan
    return table[~is_idle | ~table["start"].duplicated()], appeal  # a period without trips keeps a row


def _divide_or_zero(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
