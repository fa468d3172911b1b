"""What a planner should know before relying on a forecast: where the counts and the fit cannot carry it."""

import numpy as np

from parkopt.support.city_day import findings
from parkopt.support.city_day.choice_set import ChoiceSet
from parkopt.support.city_day.city import some_of

_NOTICEABLE = 0.005  # of occupancy, or of all trips


def of_case(usual: ChoiceSet) -> list[str]:
    """Return the notes on a scenario's forecast."""
    city = usual.layout.city
    notes = findings.drift(city, findings.SHAPE_THE_FIT) or _off_the_counts(usual)
    notes += [*_earlier_fit(usual), *_longer_limits(usual), *_stranded(usual)]
    if "access_elasticity" in city.parameters.model_fields_set:
        notes.append("access_elasticity: it has no effect, since trips follow their cost by price_elasticity")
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


def _longer_limits(usual: ChoiceSet) -> list[str]:
    is_longer = np.any([each.limit_change()[:, 0] > 0 for each in usual.groups.values()], axis=0)
    if not usual.visits["unseen"].any():
        return []
    share = usual.layout.city.parameters.unseen_long_stays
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
