"""Rows of cells, from whatever format, turned into edges."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from clago_stream.graph.builder import NO_IDS, EdgeBlock, Ids
from clago_stream.graph.formats.columns import Columns
from clago_stream.graph.formats.dates import date_advice, date_readings, is_date
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import MISSING, Numerals, UnclearMark
from clago_stream.graph.weights import refused_weight
from clago_stream.model.batch import UNWEIGHTED, WEIGHT_RULE, Weights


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
    def __init__(self, lines: Sequence[int | str], rows: Sequence[Sequence[str]]) -> None:
        self._lines, self._rows = lines, rows

    def place(self, row: int) -> int | str:
        return self._lines[row]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]


def _ends(file: Reading, table: Table, columns: Columns) -> Ids:
    sources, targets = table.integers(columns.source), table.integers(columns.target)
    if sources is not None and targets is not None and not file.options.bipartite:
        return np.stack((sources, targets), axis=1).ravel()
    ends = table.cells(columns.source) * 2
    ends[0::2], ends[1::2] = ends[: len(ends) // 2], table.cells(columns.target)
    if "" in ends:
        row, side = divmod(ends.index(""), 2)
        cause = f"an edge needs two ids, but its {Columns._fields[side]} is empty"
        raise file.error(cause, table.place(row))
    if file.options.bipartite:
        sided = file.two_sided(ends[0::2], ends[1::2])
        ends[0::2], ends[1::2] = sided[: len(ends) // 2], sided[len(ends) // 2 :]
    return ends


def _numbers(file: Reading, table: Table, column: int, delimiter: str) -> Weights:
    """What is not a number becomes NaN."""
    if (numbers := table.numbers(column)) is not None:
        return numbers
    # Semicolons between cells are the sign of a locale that writes decimal commas.
    numerals = file.numerals.setdefault(column, Numerals(prefers_comma=delimiter == ";"))
    try:
        numbers = numerals.read(table.cells(column))
    except UnclearMark as error:
        raise file.error(error.args[1], table.place(error.args[0])) from None
    if numerals.mark == ",":
        file.remark("commas in numbers read as decimal marks")
    return numbers


def _weights(file: Reading, table: Table, column: int, delimiter: str) -> Weights:
    weights = _numbers(file, table, column, delimiter)
    if unread := np.flatnonzero(np.isnan(weights)).tolist():
        cells = table.cells(column)
        missing = [row for row in unread if cells[row] in MISSING]
        weights[missing] = 1
        file.count("missing_weights", len(missing))
    if refused := refused_weight(weights, file.options):
        row, advice = refused
        cause = f"{WEIGHT_RULE}, not {table.cells(column)[row]!r:.60}: {advice}"
        raise file.error(cause, table.place(row))
    return weights


def times_in(
    file: Reading, table: Table, column: int, clock: int | None, delimiter: str = ""
) -> Weights:
    """The first time decides whether all are numbers or dates."""
    time_format = file.options.time_format

    def cells() -> list[str]:
        if clock is None:
            return table.cells(column)
        return list(map(" ".join, zip(table.cells(column), table.cells(clock), strict=True)))

    if "times" not in file.notes:
        dated = time_format or is_date(cells()[0])
        file.notes["times"] = "dates" if dated else "numbers"
    if file.notes["times"] == "dates":
        times = date_readings(cells(), time_format)
    else:
        times = _numbers(file, table, column, delimiter)
    if not (valid := np.isfinite(times).reshape(len(times), -1).any(axis=1)).all():
        row = int(valid.argmin())
        raise file.error(date_advice(cells()[row], time_format), table.place(row))
    return times


def edges_of(file: Reading, table: Table, columns: Columns, delimiter: str = "") -> EdgeBlock:
    return EdgeBlock(
        _ends(file, table, columns),
        UNWEIGHTED if columns.weight is None else _weights(file, table, columns.weight, delimiter),
        NO_IDS,
        UNWEIGHTED
        if columns.time is None
        else times_in(file, table, columns.time, columns.clock, delimiter),
    )
