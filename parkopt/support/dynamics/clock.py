"""Clock times of a horizon, whose minute 0 is the parameter `start_time`."""

import re
from typing import Annotated

from pydantic import BeforeValidator

DAY_MIN = 1440


def clock_minutes(text: str) -> int:
    if not (match := re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)(:\d\d)?", text)):
        raise ValueError(f'"{text}" is not a time like 10:00')
    return 60 * int(match[1]) + int(match[2])


def clock_time(minute: float, *, is_end: bool = False) -> str:
    """Midnight is 24:00 where it ends a span."""
    hours, minutes = divmod(round(minute) % DAY_MIN or is_end * DAY_MIN, 60)
    return f"{hours:02}:{minutes:02}"


# TOML reads an unquoted 09:00:00 as a time, which `str` turns back.
ClockTime = Annotated[str, BeforeValidator(lambda given: clock_time(clock_minutes(str(given))))]
