"""Numbers, as they are written in cells."""

import math
import re


def number(cell: str) -> float:
    """NaN for what is not a number."""
    try:
        return float(cell)
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    """With either decimal mark, and whatever groups its thousands."""
    return math.isfinite(number(re.sub(r"[,.'\s]", "", cell)))
