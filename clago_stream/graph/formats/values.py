"""Numbers and dates, as they are written in cells."""

import math
import re
from datetime import UTC, datetime

DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T")


def number(cell: str) -> float:
    """NaN for what is not a number."""
    try:
        return float(cell)
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    """With either decimal mark, and whatever groups its thousands."""
    return math.isfinite(number(re.sub(r"[,.'\s]", "", cell)))


def seconds(cell: str) -> float:
    """An ISO date in Unix seconds, or NaN. With no zone, it is in UTC."""
    written = re.sub(r" (?=[-+Z])", "", cell.replace(" UTC", "Z"))
    try:
        moment = datetime.fromisoformat(written) if DATE.match(cell) else None
    except ValueError:
        moment = None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else math.nan
