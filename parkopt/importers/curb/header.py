"""What a feed says of itself, as settings of case.toml."""

from parkopt.cases.time_zones import time_zone_named
from parkopt.errors import InputError
from parkopt.importers.curb.fees import NO_CURRENCY, currency_code


def time_zone_of(in_feed: object, given: str | None, notes: list[str]) -> str:
    """The user's comes before the feed's. Empty if neither is usable."""
    try:
        return time_zone_named(str(name)) if (name := given or in_feed) else ""
    except ValueError as error:
        if given:
            raise InputError(f"--time-zone: {error}") from None
        notes.append(f"Warning: the feed's time zone was not used, as {error}; pass --time-zone")
        return ""


def feed_settings(file_name: str, format_name: str, currency: str, time_zone: str) -> dict[str, str]:
    code = currency_code(currency)
    return {
        "name": file_name.split(".")[0],
        "description": f"Imported from {format_name}.",
        "currency": currency.replace(NO_CURRENCY, "") if code == NO_CURRENCY else code,
        **({"time_zone": time_zone} if time_zone else {}),
    }
