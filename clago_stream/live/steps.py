"""Where each step of a sliding window ends and begins: by a fixed length, or by the calendar."""

from calendar import monthrange
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from clago_stream.times import Months

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def _decimal(number: float) -> Fraction:
    """The number as it was written, so that three steps of 0.1 end at 0.3."""
    return Fraction(repr(float(number)))


def moment_of(seconds: Fraction) -> datetime:
    return _EPOCH + round(seconds * 10**6) * _MICROSECOND


def _moved(moment: datetime, months: int) -> Fraction:
    """A day that the month lacks becomes the next month's start, so later never gives earlier."""
    year, month = divmod(12 * moment.year + moment.month - 1 + months, 12)
    if not datetime.min.year <= year <= datetime.max.year:
        raise OverflowError
    if moment.day > monthrange(year, month + 1)[1]:
        return _moved(_EPOCH.replace(year, month + 1), 1)
    return Fraction((moment.replace(year, month + 1) - _EPOCH) // _MICROSECOND, 10**6)


class Steps:
    """Steps are numbered from time 0, which for months is January 1970 in UTC.

    A time beyond the calendar raises OverflowError.
    """

    def __init__(self, window: float, step: float) -> None:
        self._window, self._step = (
            length if isinstance(length, Months) else _decimal(length) for length in (window, step)
        )

    def end(self, multiple: int) -> Fraction:
        if isinstance(self._step, Months):
            return _moved(_EPOCH, multiple * self._step.count)
        return multiple * self._step

    def start(self, multiple: int) -> Fraction:
        if isinstance(self._window, Months):
            return _moved(moment_of(self.end(multiple)), -self._window.count)
        return self.end(multiple) - self._window

    def after(self, time: float) -> int:
        """The first step to end after this time."""
        if isinstance(self._step, Months):
            moment = moment_of(Fraction(time // 1))
            return (12 * (moment.year - _EPOCH.year) + moment.month - 1) // self._step.count + 1
        multiple = _decimal(time) // self._step + 1
        return multiple if float(self.end(multiple)) > time else multiple + 1
