"""Numbers, as they are written in cells."""

import math
import re
from collections.abc import Sequence

import numpy as np

from clago_stream.model.batch import Weights

MISSING = frozenset(("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "\\N"))

_GROUPING = " '\u2019\u00a0\u202f"  # never decimal marks
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{2,3}})*[{other}{_GROUPING}]\d{{3}}|\d*)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in (".,", ",.")}


def number(cell: str) -> float:
    """NaN for what is not a number."""
    try:
        return float(cell)
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    """With either decimal mark, and whatever groups its thousands."""
    return math.isfinite(number(re.sub(r"[,.'\u2019\s]", "", cell)))


def is_numeral(cell: str) -> bool:
    """Stricter: an IP address or a version is none.

    >>> [is_numeral(cell) for cell in ("1.250,5", "1e-3", "192.168.100.200", "1.2.3")]
    [True, True, False, False]
    """
    if math.isfinite(number(cell)):
        return True
    is_written = any(written.fullmatch(cell) for written in _WRITTEN.values())
    return is_written and is_number(cell) and not (cell.count(".") == 3 and "," not in cell)


class UnclearMark(Exception):
    """The arguments are the cell's place and the cause."""


class Numerals:
    """Reads a column, a block at a time, with the one decimal mark that fits all its numbers.

    >>> Numerals().read(["1,250.5", "2,000"]).tolist(), Numerals().read(["1.250,5"]).tolist()
    ([1250.5, 2000.0], [1250.5])
    """

    def __init__(self, prefers_comma: bool = False) -> None:
        self.mark: str | None = None
        self._prefers_comma = prefers_comma

    def read(self, cells: Sequence[str]) -> Weights:
        """What is not a number becomes NaN."""
        numbers = np.fromiter(map(number, cells), np.float64, len(cells))
        unread = np.flatnonzero(np.isnan(numbers)).tolist()
        if self.mark != "," and not any(is_number(cells[row]) for row in unread):
            if self.mark is None and any("." in cell for cell in cells):
                self.mark = "."
            return numbers
        self._settle(cells)
        mark = self.mark or "."
        for row, cell in enumerate(cells):
            if _WRITTEN[mark].fullmatch(cell):
                numbers[row] = number(cell.translate(_TO_PYTHON[mark]))
        return numbers

    def _settle(self, cells: Sequence[str]) -> None:
        open_row = None
        for row, cell in enumerate(cells):
            if "," not in cell and "." not in cell:
                continue
            fitting = [mark for mark, written in _WRITTEN.items() if written.fullmatch(cell)]
            if len(fitting) == 2:
                open_row = row if open_row is None and "," in cell else open_row
            elif fitting and self.mark in (None, *fitting):
                self.mark = fitting[0]
            elif fitting:
                cause = f"{cell!r:.60} has another decimal mark than earlier numbers"
                raise UnclearMark(row, f"{cause}: write them all alike")
        if self.mark is None and open_row is not None:
            if not self._prefers_comma:
                cause = f"the comma in {cells[open_row]!r:.60} may mark decimals or thousands"
                raise UnclearMark(open_row, f"{cause}: save the numbers with no thousands mark")
            self.mark = ","
