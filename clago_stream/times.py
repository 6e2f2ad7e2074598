"""Dates and lengths of time, as people write them."""

import math
import re
from datetime import UTC, datetime

from clago_stream.errors import InputError

DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T")

SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
MONTHS = {"mo": 1, "y": 12}

_MEAN_MONTH = 2629746  # seconds, over the calendar's 400 years
_UNIT = re.compile(f"({'|'.join([*MONTHS, *SECONDS])})$")


class Months(float):
    """Whole months of the calendar. As a number, it is their mean length in seconds."""

    @property
    def count(self) -> int:
        return round(self / _MEAN_MONTH)


def parse_duration(name: str, text: str | float) -> float:
    """A positive number as it is, or one with a unit in seconds. Errors call it `name`.

    >>> parse_duration("--window", "1.5h")
    5400.0
    """
    number, *written = _UNIT.split(str(text).strip())
    unit = (SECONDS.get(written[0]) or MONTHS[written[0]] * _MEAN_MONTH) if written else None
    try:
        length = float(number) * (unit or 1)
    except ValueError:
        length = math.nan
    if not 0 < length < math.inf:
        raise InputError(
            f"{name} must be a positive number or a duration such as 90s, 15m, 2h, 1d, 1w, "
            f"3mo or 1y, not {text!r}"
        )
    # 1.1h is 3960 s, though 1.1 * 3600 is not.
    return float(f"{length:.15g}") if unit else length


def parse_span(name: str, text: str | float) -> float:
    """As `parse_duration`, for a window or a step that can follow the calendar.

    >>> parse_span("--step", "1.5y").count
    18
    """
    length = parse_duration(name, text)
    is_calendar = str(text).strip().endswith(tuple(MONTHS)) and not length % _MEAN_MONTH
    return Months(length) if is_calendar else length


def iso_seconds(cell: str) -> float:
    """An ISO date in Unix seconds, or NaN. With no zone, it is in UTC."""
    written = re.sub(r" (?=[-+Z])", "", cell.replace(" UTC", "Z"))
    try:
        moment = datetime.fromisoformat(written) if DATE.match(cell) else None
    except ValueError:
        moment = None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else math.nan


def has_unit(duration: object) -> bool:
    return isinstance(duration, str) and bool(_UNIT.search(duration.strip()))
