"""Clock times of a horizon, whose minute 0 is the parameter `start_time`."""

from typing import Annotated

from pydantic import BeforeValidator

from parkopt.tables.clock import DAY_MIN as DAY_MIN
from parkopt.tables.clock import minute_of


def clock_minutes(text: str) -> int:
    """Return the minutes after midnight of a clock time. A horizon or a feed may run on into the hour after 24:00."""
    is_next_day = text.startswith("24:")
    try:
        return DAY_MIN + minute_of(f"00{text[2:]}") if is_next_day else minute_of(text)
    except ValueError:
        raise ValueError(f'"{text}" is not a time like 10:00') from None


def clock_time(minute: float, *, is_end: bool = False) -> str:
    """Return minutes after midnight as "HH:MM". Midnight is 24:00 where it ends a span."""
    minute_of_day = round(minute) % DAY_MIN
    if is_end and minute_of_day == 0:
        minute_of_day = DAY_MIN
    hours, minutes = divmod(minute_of_day, 60)
    return f"{hours:02}:{minutes:02}"


# TOML reads an unquoted 09:00:00 as a time, which `str` turns back.
ClockTime = Annotated[str, BeforeValidator(lambda given: clock_time(clock_minutes(str(given))))]
