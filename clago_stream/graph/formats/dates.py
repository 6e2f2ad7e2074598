"""Dates as people write them. `03/04/2024` has two readings, and the whole column decides."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from clago_stream.errors import InputError
from clago_stream.model.batch import Weights
from clago_stream.settings import SPREADSHEET
from clago_stream.times import DATE, SECONDS, iso_seconds

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_ZONE = r"(?: ?(?:Z|UTC|GMT))?(?:(?: (?=[+-]\d\d:?\d\d))?(?P<zone>[+-]\d\d(?::?\d\d)?))?"
_CLOCK = (
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)|(?= ?[ap]\.?m\b))(?::(?P<second>\d\d(?:\.\d+)?))?"
    rf"(?: ?(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_ZONE_COMMENT = r"(?:(?<=[+-]\d{4}) \([a-z]+\))?"  # as in the header of an email
_THEN_CLOCK = rf"(?:(?:,? | at |[T:]){_CLOCK}{_ZONE_COMMENT})?"
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"(?P<year>\d{{4}})([-/.])(?P<month>\d\d?|{_MONTH})\2(?P<day>\d\d?){_THEN_CLOCK}",
        rf"(?P<day>\d\d?)([-/]|\.(?=\d\d\.|\d\.\d{{4}}))(?P<either>\d\d?)\2{_YEAR}{_THEN_CLOCK}",
        rf"(?P<day>\d\d?)\. (?P<month>\d\d?)\. (?P<year>\d{{4}}){_THEN_CLOCK}",
        rf"{_WEEKDAY}{_DAY}(?:[-/ ]| of )?(?P<month>{_MONTH}),?[-/ ]?{_YEAR}{_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<month>{_MONTH})[-/ ]{_DAY},?[-/ ]{_YEAR}{_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<month>{_MONTH}) {_DAY} {_CLOCK} (?P<year>\d{{4}})",
        r"(?P<year>(?:19|20)\d\d)[-/](?P<month>0[1-9]|1[0-2])",
        r"(?P<month>0?[1-9]|1[0-2])/(?P<year>(?:19|20)\d\d)",
        rf"(?P<month>{_MONTH})[- ](?P<year>\d{{4}})",
    )
]
_ANY_CLOCK = re.sub(r"\?P<\w+>", "?:", _CLOCK)
_IN_FIGURES = rf"\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{1,4}}[ T]{_ANY_CLOCK}"
_IN_WORDS = rf"{_WEEKDAY}(?:\d\d? {_MONTH}|{_MONTH} \d\d?,?) \d{{4}}(?: {_ANY_CLOCK})?"
# A date with spaces in it, within a line whose columns may be parted by spaces too.
SPACED_DATE = re.compile(rf"(?<!\S)({_IN_FIGURES}|{_IN_WORDS})(?!\S)".encode(), re.IGNORECASE)
_SPREADSHEET_1970 = 25569  # days from 30 December 1899
_CENTURY_TURN = 69  # of two-digit years, as in POSIX
_NO_DATE = (math.nan, math.nan)


def _seconds(parts: dict[str, str], month: int, day: int) -> float:
    year, hour = int(parts["year"]), int(parts.get("hour", 0))
    if len(parts["year"]) == 2:
        year += 1900 if year >= _CENTURY_TURN else 2000
    if "half" in parts and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    clock = f"{hour:02}:{parts.get('minute', '00')}:{parts.get('second', '00')}"
    return iso_seconds(f"{year:04}-{month:02}-{day:02}T{clock}{parts.get('zone', '')}")


def _readings(cell: str) -> tuple[float, float]:
    if DATE.match(cell) and not math.isnan(seconds := iso_seconds(cell)):
        return seconds, seconds
    cell = " ".join(cell.split())
    if not (found := next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)):
        return _NO_DATE
    parts = {name: part for name, part in found.groupdict().items() if part}
    day = int(parts.get("day", 1))
    if "either" in parts:
        return _seconds(parts, int(parts["either"]), day), _seconds(
            parts, day, int(parts["either"])
        )
    month = parts["month"].lower()
    seconds = _seconds(parts, int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1, day)
    return seconds, seconds


def _formatted(cell: str, time_format: str) -> tuple[float, float]:
    try:
        if time_format == SPREADSHEET:  # whose fractions of a day are good to a millisecond
            days = float(cell.replace(",", ".")) - _SPREADSHEET_1970
            moment = datetime.fromtimestamp(round(days * SECONDS["d"], 3), UTC)
        else:
            moment = datetime.strptime(cell, time_format)
    except (ValueError, OverflowError, OSError, re.error):
        return _NO_DATE
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return seconds, seconds


def is_date(cell: str) -> bool:
    """
    >>> [is_date(cell) for cell in ("2024/03/04", "13/03/2024", "4 Mar 2024", "10.0.0.1", "1.5")]
    [True, True, True, False, False]
    """
    return bool(DATE.match(cell)) or not all(map(math.isnan, _readings(cell)))


def date_readings(cells: Sequence[str], time_format: str | None) -> Weights:
    """Unix seconds or NaN, in two columns: with the day first, and with the month first."""
    known = {
        cell: _formatted(cell, time_format) if time_format else _readings(cell)
        for cell in set(cells)
    }
    return np.array(list(map(known.__getitem__, cells)), np.float64)


def date_advice(cell: str, time_format: str | None) -> str:
    if time_format:
        return f"the time {cell!r:.60} does not fit --time-format {time_format!r}"
    return (
        f"times must be all numbers or all dates, not {cell!r:.60}: choose another --time, or "
        "give --time-format"
    )


def _in_words(seconds: float) -> str:
    moment = datetime.fromtimestamp(seconds, UTC)
    return f"{moment.day} {moment:%B %Y}"


def one_reading(name: str, readings: Weights) -> Weights:
    """The column of `date_readings` that fits every date in the input called `name`."""
    fits = np.isfinite(readings)
    day_first, month_first = fits[:, 0].all(), fits[:, 1].all()
    if not (day_first or month_first):
        one, other = readings[fits[:, 1].argmin(), 0], readings[fits[:, 0].argmin(), 1]
        raise InputError(
            f"{name}: {_in_words(one)} is written with the day first, but {_in_words(other)} with "
            "the month first: write all dates alike"
        )
    if day_first and month_first and (differs := readings[:, 0] != readings[:, 1]).any():
        one, other = readings[differs.argmax()]
        raise InputError(
            f"{name}: day and month cannot be told apart, as one date may be {_in_words(one)} or "
            f"{_in_words(other)}: give --time-format, such as '%d/%m/%Y' or '%m/%d/%Y %H:%M'"
        )
    return readings[:, 0 if day_first else 1].copy()
