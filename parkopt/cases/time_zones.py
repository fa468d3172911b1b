"""Names of time zones, which must be those of the TZ database."""

from functools import cache
from zoneinfo import available_timezones

from parkopt.errors import nearest


@cache
def _known() -> dict[str, str]:
    return {name.casefold(): name for name in sorted(available_timezones() - {"localtime", "Factory"})}


def time_zone_named(name: str) -> str:
    """Return a zone's name as the database spells it, or raise ValueError."""
    if found := _known().get(wanted := name.strip().casefold()):
        return found
    cities = [each for key, each in _known().items() if key.endswith(f"/{wanted.replace(' ', '_')}")]
    hint = f' (nearest: "{cities[0]}")' if cities else nearest(name, _known().values())
    raise ValueError(f'"{name}" is not a name in the TZ database, such as America/Chicago{hint}')
