"""What a planner should know before relying on a forecast: where the counts and the fit cannot carry it."""

import numpy as np
import pyomo.environ as pyo

from parkopt.support.city_day import findings
from parkopt.support.city_day.choice_set import ChoiceSet
from parkopt.support.city_day.city import some_of
from parkopt.tables import clock

EXTRAPOLATION = "An extrapolation"
_FAR = 0.5  # of the counted fee; elasticities are measured on smaller changes
_NOTICEABLE = 0.005  # of occupancy, or of all trips


def of_case(model: pyo.ConcreteModel) -> list[str]:
    """Return the notes on a scenario's forecast."""
    usual = model.usual
    city = usual.layout.city
    notes = findings.drift(city, findings.SHAPE_THE_FIT) or _off_the_counts(usual)
    notes += [*_earlier_fit(usual), *_longer_limits(usual, model.unseen_long_stays.value)]
    notes += [*_stranded(usual), *_not_counted(model)]
    if "access_elasticity" in city.parameters.model_fields_set:
        notes.append("access_elasticity: it has no effect, since trips follow their cost by price_elasticity")
    return notes


def of_fees(model: pyo.ConcreteModel) -> list[str]:
    """Return a note on the bands whose fees lie far from those that were counted."""
    city = model.town
    if city.fitted is None or city.parameters.policy == "review":
        return []
    counted_fees = model.usual.layout.from_usual(model.usual.day.supply.fees, city.fees)
    far = []
    for key, band in city.zoning.bands.items():
        counted = np.average(counted_fees[band.lots], 0, city.spaces[band.lots])[band.coverage.argmax()]
        fee = model.zone_fee[key].value
        if city.open_shares(key) and abs(fee - counted) > _FAR * max(counted, city.parameters.rule_step_per_h):
            far.append(f"{band.zone} from {band.start}")
    if not far:
        return []
    return [f"{EXTRAPOLATION}: the fee is more than {_FAR:.0%} from the one that was counted in {some_of(far)}"]


def _not_counted(model: pyo.ConcreteModel) -> list[str]:
    """Return notes on the changes that lie in hours or lots without counts."""
    usual = model.usual
    layout = usual.layout
    city = layout.city
    notes = []
    fees = city.fees
    if city.parameters.policy == "posted":
        fees = city.fees_with(
            {key: fee.value - city.zoning.bands[key].fee_today for key, fee in model.zone_fee.items()}
        )
    spaces = np.array([pyo.value(each) for each in model.spaces.values()])
    is_changed = ~np.isclose(fees, layout.from_usual(usual.day.supply.fees, city.fees)) & (city.fitted is not None)
    is_changed |= city.is_open != layout.from_usual(usual.day.supply.is_open, city.is_open)
    hours = f"{city.periods[0]} to {clock.label((city.slots[-1] + 1) * city.period_min)}"
    outside = [
        f"{band.zone} from {band.start}" for band in city.zoning.bands.values() if not band.coverage[city.slots].any()
    ]
    is_changed_outside = np.delete(is_changed, city.slots, axis=1).any(axis=1) & ~is_changed.all(axis=1)
    if outside or is_changed_outside.any():
        notes.append(
            f"The counted day runs from {hours}. Outside it there is no demand and no forecast, so "
            f"{f'the fees of {some_of(outside)}' if outside else 'changes there'} reach only cars that came earlier"
        )
    if city.fitted is not None:
        is_resized = spaces != layout.from_usual(usual.day.supply.spaces[:, None], spaces[:, None])[:, 0]
        borrowed = city.lots.index[city.fitted["borrowed"] & ~layout.is_new & (is_changed.any(axis=1) | is_resized)]
        if len(borrowed):
            notes.append(
                f"No cars were counted in {some_of(list(borrowed))}; the change there rests on their neighbours"
            )
    return notes


def _off_the_counts(usual: ChoiceSet) -> list[str]:
    city = usual.layout.city
    fitted = city.of_fit("fitted", np.nan, usual.day.supply.lots.index)[:, city.slots]
    miss = np.nan_to_num(np.abs(usual.day.occupancy - fitted)).max(initial=0.0)
    if miss <= _NOTICEABLE:
        return []
    return [
        f"The usual day is up to {100 * miss:.0f} points of occupancy from the fitted one, since the stays, "
        "destinations or lots are not as in the fit; to keep today as counted, calibrate again with the new ones"
    ]


def _earlier_fit(usual: ChoiceSet) -> list[str]:
    city = usual.layout.city
    if city.fitted is None or not np.isnan(city.of_fit("appeal", np.nan, usual.day.supply.lots.index)).all():
        return []
    notes = []
    columns = ["spaces", "max_stay_h", "closed", "classes"]
    if not np.array_equal(*(each.lots[columns].fillna(0).to_numpy() for each in (city, usual.day.supply))):
        notes.append(
            "This case was fitted by an earlier version of parkopt, which did not record the lots as they were "
            "counted. The forecast takes parking.csv for them. A new fit would do better: calibrate again"
        )
    if (city.classes["value_of_time_per_h"] < city.parameters.typical_fee_per_h).all():
        notes.append(
            "classes.csv, value_of_time_per_h: it is below the typical fee, so drivers walk far to save little. "
            "A new fit would do better: calibrate again, or correct it"
        )
    return notes


def _longer_limits(usual: ChoiceSet, share: float) -> list[str]:
    is_longer = np.any([each.limit_change()[:, 0] > 0 for each in usual.groups.values()], axis=0)
    if not usual.visits["unseen"].any():
        return []
    added = f"unseen_long_stays adds {share:.0%} of them" if share else "The forecast adds none"
    return [
        f"The time limit is longer in {some_of(list(usual.day.supply.lots.index[is_longer]))}. Long stays move there "
        "from nearby lots that had them, but the counts cannot show the long stays that the limit kept away. "
        f"By the assumed stays they are up to {usual.visits['unseen'].sum():,.0f} trips. {added}, and the range covers "
        "them all. To add them, set unseen_long_stays or add rows to demand.csv"
    ]


def _stranded(usual: ChoiceSet) -> list[str]:
    stranded = sum(usual.stranded.values())
    if stranded <= _NOTICEABLE * usual.visits["trips"].sum():
        return []
    return [f"{stranded:,.0f} trips are lost because no lot within max_walk_min is open to them for their whole stay"]
