"""What a feed says of itself, as settings of case.toml."""

from parkopt.cases.time_zones import time_zone_named
from parkopt.errors import InputError
from parkopt.importers.curb.fees import NO_CURRENCY, currency_code


def time_zone_of(in_feed: object, given: str | None, notes: list[str]) -> str:
    """Return the user's time zone, or else the feed's, or "" if neither is usable."""
    name = given or in_feed
    try:
        return time_zone_named(str(name)) if name else ""
    except ValueError as error:
        if given:
            raise InputError(f"--time-zone: {error}") from None
        notes.append(f"Warning: the feed's time zone was not used, as {error}; pass --time-zone")
        return ""


def feed_settings(file_name: str, format_name: str, currency: str, time_zone: str) -> dict[str, str]:
    """Return the name, description, currency and time zone of a case imported from a feed."""
    code = currency_code(currency)
    return {
        "name": file_name.split(".")[0],
        "description": f"Imported from {format_name}.",
        "currency": currency.replace(NO_CURRENCY, "") if code == NO_CURRENCY else code,
        **({"time_zone": time_zone} if time_zone else {}),
    }
