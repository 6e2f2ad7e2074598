"""The timeline's axis: the steps in order, their times as people read them, and the gaps."""

import math
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from clago_stream.errors import InputError

_LONGEST_LABEL = 40  # characters
_WIDEST_GAP = 0.04  # of the steps with edges: a long gap shows, and leaves them the room
# Numbers that all fall in the years 1990 to 2100, in one of these units, are taken for Unix times.
_UNIX_SECONDS = (631_152_000, 4_102_444_800)
_PER_SECOND = (1, 10**3, 10**6, 10**9)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Gap(NamedTuple):
    """A run of empty steps, between two places on the axis."""

    start: float
    end: float
    empty: int
    label: str


class Axis(NamedTuple):
    """By step: its time as written, its label, and its place, counted in steps."""

    times: list[str]
    labels: list[str]
    places: list[float]
    gaps: list[Gap]
    dated: bool


def _seconds(date: str) -> Decimal:
    moment = datetime.fromisoformat(date)
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return Decimal(since // timedelta(microseconds=1)) / 10**6


def _unix_unit(values: list[Decimal]) -> int | None:
    low, high = _UNIX_SECONDS
    fitting = (per for per in _PER_SECOND if all(low * per <= each < high * per for each in values))
    return next(fitting, None)


def _dates(seconds: list[Decimal]) -> list[str]:
    """No more exact than the steps need."""
    moments = [_EPOCH + timedelta(microseconds=round(each * 10**6)) for each in seconds]
    lengths = ((86400, 10), (60, 16), (1, 19), (Decimal("0.001"), 23))
    length = next((n for unit, n in lengths if not any(each % unit for each in seconds)), 26)
    return [moment.isoformat(" ", "microseconds")[:length] for moment in moments]


def _days(seconds: list[Decimal]) -> list[str]:
    """For seconds that count from a start of the data's own."""
    if not any(each % 86400 for each in seconds):
        return [f"day {int(each) // 86400}" for each in seconds]
    return [f"day {int(each) // 86400} {int(each) // 3600 % 24:02}:00" for each in seconds]


def _stride(summary: dict[str, Any]) -> float:
    settings = summary.get("settings")
    step = settings.get("step") if isinstance(settings, dict) else None
    return step if isinstance(step, int | float) and step > 0 else math.inf


def axis_of(occupied: set[str], eventful: set[str], summary: dict[str, Any], folder: Path) -> Axis:
    """From the times that have rows, and those that have events."""
    written = occupied | eventful
    if "steps" in summary and "time" in summary:
        written.add(str(summary["time"]))  # the last step may have neither
    try:
        as_dates = any(":" in time for time in written)
        value = _seconds if as_dates else Decimal
        times = sorted(written, key=value)
        values = list(map(value, times))
        per_second = 1 if as_dates else _unix_unit(values)
        labels = [time[:_LONGEST_LABEL] for time in times]
        stride = _stride(summary)
        if per_second:
            labels = _dates([each / per_second for each in values])
        elif stride % 3600 == 0 and all(0 <= each < _UNIX_SECONDS[0] for each in values):
            labels = _days(values)
        numbers = [round(float(each - values[0]) / stride) for each in values]
    except (ValueError, ArithmeticError, TypeError) as error:
        raise InputError(f"{folder}: the timeline's times are not all numbers or dates") from error

    places, gaps, place = [], [], 0.0
    widest, step = max(1.0, _WIDEST_GAP * len(occupied)), 0
    while step < len(times):
        if times[step] in occupied:
            places.append(place)
            place, step = place + 1, step + 1
            continue
        # Of a run of empty steps, only the first has a time in the files.
        first, step = step, step + 1
        while step < len(times) and times[step] not in occupied:
            step += 1
        reached = numbers[step] if step < len(times) else numbers[-1] + 1
        empty = max(reached - numbers[first], step - first)
        width = max(min(empty, widest), step - first)
        places += [place + each for each in range(step - first)]
        label = f"No edges for {empty:,} step{'s' * (empty > 1)} from {labels[first]}"
        gaps.append(Gap(place - 0.5, place + width - 0.5, empty, label))
        place += width
    return Axis(times, labels, places, gaps, per_second is not None)
