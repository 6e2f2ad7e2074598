"""Rows of cells, from whatever format, turned into edges."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from clago_stream.graph.builder import NO_IDS, EdgeBlock, Ids
from clago_stream.graph.formats.columns import Columns
from clago_stream.graph.formats.reading import WEIGHT_ADVICE, Reading
from clago_stream.graph.formats.values import number
from clago_stream.model.batch import UNWEIGHTED, WEIGHT_RULE, Weights, first_bad_weight
from clago_stream.times import DATE, iso_seconds

_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMAS = "commas in numbers read as decimal marks"


class Table(ABC):
    """A block of rows. Columns and rows count from 0."""

    @abstractmethod
    def place(self, row: int) -> int | str:
        """For `Reading.error`."""

    @abstractmethod
    def cells(self, column: int) -> list[str]:
        """A missing value is empty."""

    def integers(self, column: int) -> np.ndarray | None:
        """The column as int64, if that is known to lose nothing."""
        return None

    def numbers(self, column: int) -> Weights | None:
        """The column as floats, if it need not be parsed."""
        integers = self.integers(column)
        return None if integers is None else integers.astype(np.float64)


class TextTable(Table):
    def __init__(self, lines: Sequence[int], rows: Sequence[Sequence[str]]) -> None:
        self._lines, self._rows = lines, rows

    def place(self, row: int) -> int:
        return self._lines[row]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]


def _ends(file: Reading, table: Table, columns: Columns) -> Ids:
    sources, targets = table.integers(columns.source), table.integers(columns.target)
    if sources is not None and targets is not None:
        return np.stack((sources, targets), axis=1).ravel()
    ends = table.cells(columns.source) * 2
    ends[0::2], ends[1::2] = ends[: len(ends) // 2], table.cells(columns.target)
    if "" in ends:
        row, side = divmod(ends.index(""), 2)
        cause = f"an edge needs two ids, but its {Columns._fields[side]} is empty"
        raise file.error(cause, table.place(row))
    return ends


def _parsed(file: Reading, table: Table, column: int, delimiter: str) -> Weights:
    cells = table.cells(column)
    numbers = np.fromiter(map(number, cells), np.float64, len(cells))
    rows = [row for row in np.flatnonzero(np.isnan(numbers)).tolist() if "," in cells[row]]
    if not rows:
        return numbers
    # Semicolons between cells are the sign of a locale that writes decimal commas.
    known = delimiter == ";" or _DECIMAL_COMMAS in file.notes.get("remarks", ())
    if any("." in cell for cell in cells) or not (
        known or any(not _MAYBE_THOUSANDS.fullmatch(cells[row]) for row in rows)
    ):
        raise file.error(
            f"the comma in {cells[rows[0]]!r:.60} may mark decimals or thousands: save the numbers "
            "with no thousands mark, or give --weight none",
            table.place(rows[0]),
        )
    file.remark(_DECIMAL_COMMAS)
    numbers[rows] = [number(cells[row].replace(",", ".")) for row in rows]
    return numbers


def _weights(file: Reading, table: Table, column: int, delimiter: str) -> Weights:
    if (weights := table.numbers(column)) is None:
        weights = _parsed(file, table, column, delimiter)
    if (row := first_bad_weight(weights)) is not None:
        cause = f"{WEIGHT_RULE}, not {table.cells(column)[row]!r:.60}: {WEIGHT_ADVICE}"
        raise file.error(cause, table.place(row))
    return weights


def _times(file: Reading, table: Table, column: int, delimiter: str) -> Weights:
    """The first time decides whether all are numbers or dates."""
    if "times" not in file.notes:
        file.notes["times"] = "dates" if DATE.match(table.cells(column)[0]) else "numbers"
    if file.notes["times"] == "dates":
        cells = table.cells(column)
        known = {cell: iso_seconds(cell) for cell in set(cells)}
        times = np.fromiter(map(known.__getitem__, cells), np.float64)
    elif (numbers := table.numbers(column)) is not None:
        times = numbers
    else:
        times = _parsed(file, table, column, delimiter)
    if not (valid := np.isfinite(times)).all():
        row = int(valid.argmin())
        cause = f"times must be all numbers or all ISO dates, not {table.cells(column)[row]!r:.60}"
        raise file.error(cause, table.place(row))
    return times


def edges_of(file: Reading, table: Table, columns: Columns, delimiter: str = "") -> EdgeBlock:
    return EdgeBlock(
        _ends(file, table, columns),
        UNWEIGHTED if columns.weight is None else _weights(file, table, columns.weight, delimiter),
        NO_IDS,
        UNWEIGHTED if columns.time is None else _times(file, table, columns.time, delimiter),
    )
