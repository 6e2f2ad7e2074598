"""Dates and lengths of time, as people write them."""

import math
import re
from datetime import UTC, datetime

from clago_stream.errors import InputError

DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T")

SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def parse_duration(name: str, text: str | float) -> float:
    """A positive number as it is, or one with a unit in seconds. Errors call it `name`.

    >>> parse_duration("--window", "1.5h")
    5400.0
    """
    number = str(text).strip()
    unit = SECONDS.get(number[-1:])
    try:
        length = float(number[:-1]) * unit if unit else float(number)
    except ValueError:
        length = math.nan
    if not 0 < length < math.inf:
        raise InputError(
            f"{name} must be a positive number or a duration such as 90s, 15m, 2h, 1d or 1w, "
            f"not {text!r}"
        )
    # 1.1h is 3960 s, though 1.1 * 3600 is not.
    return float(f"{length:.15g}") if unit else length


def iso_seconds(cell: str) -> float:
    """An ISO date in Unix seconds, or NaN. With no zone, it is in UTC."""
    written = re.sub(r" (?=[-+Z])", "", cell.replace(" UTC", "Z"))
    try:
        moment = datetime.fromisoformat(written) if DATE.match(cell) else None
    except ValueError:
        moment = None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else math.nan


def has_unit(duration: object) -> bool:
    return isinstance(duration, str) and duration.strip()[-1:] in SECONDS
