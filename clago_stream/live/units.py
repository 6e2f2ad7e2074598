"""What the size of a number says about its unit, and about whether it can be a stream's time."""

from typing import Any

from clago_stream.settings import SPREADSHEET, TIME_UNITS
from clago_stream.times import SECONDS

_YEAR = 365 * 86400
_MOST_HORIZONS = 1000  # in place of a year, where times are not dates
_DATES_AS_NUMBERS = (
    (1800, 2100, "years", "'%Y'"),
    (20_000, 60_000, "a spreadsheet's dates", SPREADSHEET),  # 1954 to 2064
    (180001, 210012, "months", "'%Y%m'"),
    (18000101, 21001231, "days", "'%Y%m%d'"),
)


def unit_of(time: float) -> str:
    """The unit in which this would be a Unix time of our age. Any other number counts as "s".

    >>> unit_of(1.7e12), unit_of(1.7e9), unit_of(42)
    ('ms', 's', 's')
    """
    fitting = (unit for unit, parts in TIME_UNITS.items() if _is_of_our_age(time / parts))
    return next(fitting, "s")


def _is_of_our_age(seconds: Any) -> Any:
    return (seconds >= 1e8) & (seconds < 1e10)  # 1973 to 2286


def is_finer_unit(later: Any, earlier: Any) -> Any:
    """Whether `later` looks like a Unix time near `earlier`, in a finer unit. Arrays will do."""
    found: Any = False
    for parts in (1e3, 1e6, 1e9):
        found = found | ((later / parts > earlier / 3) & (later / parts / 3 < earlier))
    return found & (earlier >= 1e8)


def is_within_reason(time: float, clock: float, horizon: float) -> bool:
    """Whether one record alone may move the clock this far."""
    most = max(horizon, _YEAR) if _is_of_our_age(clock) else _MOST_HORIZONS * horizon
    return time - clock <= most and not is_finer_unit(time, clock)


def unit_warning(time: float) -> str | None:
    """For a duration with a unit, beside times whose unit was not given."""
    if (unit := unit_of(time)) == "s":
        return None
    return (
        f"times such as {time:.0f} look like Unix time in {unit}, but are read as seconds, so "
        f"every duration is {TIME_UNITS[unit]:,} times too short: give --time-unit {unit}"
    )


def date_warning(first: float, last: float, window: float, step: float) -> str | None:
    """As `unit_warning`. Seconds from 0 can be as large, but then the steps are shorter."""
    if step < SECONDS["d"] and last - first >= max(window, step):
        return None
    for low, high, kind, time_format in _DATES_AS_NUMBERS:
        if low <= first and last <= high:
            return (
                f"times such as {last:.15g} look like {kind}, but are read as seconds: give "
                f"--time-format {time_format}"
            )
    return None
