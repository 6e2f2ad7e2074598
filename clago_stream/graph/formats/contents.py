"""What the first cells of a column show about it."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

from clago_stream.graph.formats.dates import is_date
from clago_stream.graph.formats.values import MISSING, is_numeral, number

SAMPLE_ROWS = 4000  # enough for the two ends of most graphs' edges to meet
FEW = 10  # values: a scale of ratings has no more

_FEWEST_IN_A_RUN = 5  # fewer numbers count up by chance
_WHOLE = re.compile(r"-?\d{1,30}(\.0+)?")
_DAY = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_RECENT = (6e8, 2.3e9)  # Unix seconds, from 1989 to 2042
_TIME_RANGES = (
    (1900, 2100),  # years
    (19000101, 21001231),  # days, as YYYYMMDD
    (1e8, 1e19),  # Unix seconds since 1973, up to nanoseconds
)


def _is_whole(cell: str) -> bool:
    """numpy's `savetxt` writes every id with an exponent."""
    return bool(_WHOLE.fullmatch(cell)) or ("e+" in cell and number(cell).is_integer())


class Contents:
    """A column's sample. `place` counts from 0."""

    def __init__(self, place: int, cells: Sequence[str]) -> None:
        self.place, self.cells = place, cells
        self.filled = [cell for cell in cells if cell not in MISSING and cell != "-"]

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(self.filled)

    @cached_property
    def kind(self) -> str:
        """integer, date, decimal or text."""
        for kind, test in (
            ("integer", _is_whole),
            ("date", is_date),
            ("decimal", is_numeral),
        ):
            if self.filled and all(map(test, self.counts)):
                return kind
        return "text"

    @cached_property
    def numbers(self) -> list[float]:
        """Good for order and size only."""
        is_numeric = self.kind in ("integer", "decimal")
        return [number(cell.replace(",", ".")) for cell in self.filled] if is_numeric else []

    def _is_within(self, low: float, high: float) -> bool:
        return bool(self.numbers) and all(low <= each <= high for each in self.numbers)

    @cached_property
    def is_time(self) -> bool:
        """Dates, or Unix times of our age in any unit: few ids look like these."""
        if self.kind == "date" or (self.numbers and all(map(_DAY.fullmatch, self.counts))):
            return True
        return any(self._is_within(*(end * 1000**power for end in _RECENT)) for power in range(4))

    @property
    def may_be_time(self) -> bool:
        return self.is_time or any(self._is_within(*span) for span in _TIME_RANGES)

    @property
    def is_unique(self) -> bool:
        return len(self.counts) == len(self.cells) >= _FEWEST_IN_A_RUN

    @cached_property
    def rises(self) -> bool:
        return len(self.counts) > 1 < len(self.numbers) and sorted(self.numbers) == self.numbers

    @cached_property
    def counts_rows(self) -> bool:
        steps = {after - before for before, after in pairwise(self.numbers)}
        return self.is_unique and steps == {1}

    @cached_property
    def ticks(self) -> bool:
        """Whether it rises by multiples of some interval, as a sensor's clock does."""
        if not (self.kind == "integer" and self.rises and len(self.counts) >= _FEWEST_IN_A_RUN):
            return False
        return math.gcd(*(int(after - before) for before, after in pairwise(self.numbers))) >= FEW

    @property
    def is_signed(self) -> bool:
        return bool(self.numbers) and min(self.numbers) < 0

    def shared(self, other: "Contents") -> int:
        return len(self.counts.keys() & other.counts.keys())
