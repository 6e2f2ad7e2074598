"""Adjacency and two-mode matrices as text, with or without labels."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
from scipy import sparse

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.layout import every_row, first_rows
from clago_stream.graph.formats.matrices import is_symmetric, matrix_edges
from clago_stream.graph.formats.matrix_layout import (
    NO_TIE,
    TRUE,
    layout_of,
    margin_of,
    plain_label,
    trimmed,
)
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import Numerals, UnclearMark

_NOTHING = NO_TIE | {"0", "0.0"}
_TOTAL = re.compile(r"(grand )?totals?|sum|all", re.IGNORECASE)


def sparse_rows(
    file: Reading, rows: Iterable[tuple[int | str, Sequence[str]]], width: int
) -> sparse.coo_array:
    """Each row comes with its place in the file. Only the cells that hold a tie are kept."""
    places: list[int | str] = []
    heights: list[int] = []
    columns: list[int] = []
    cells: list[str] = []
    for place, row in rows:
        if len(row) != width and (len(row) < width or any(row[width:])):
            raise file.error(f"{len(row)} values, but the matrix has {width} columns", place)
        tied = [column for column, cell in enumerate(row) if cell not in _NOTHING]
        heights += [len(places)] * len(tied)
        columns += tied
        cells += (TRUE.get(row[column], row[column]) for column in tied)
        places.append(place)
    try:
        values = Numerals(prefers_comma=b";" in file.head).read(cells)
    except UnclearMark as error:
        raise file.error(error.args[1], places[heights[error.args[0]]]) from None
    if np.isnan(values).any():
        at = int(np.isnan(values).argmax())
        raise file.error(f"a matrix holds numbers, not {cells[at]!r:.60}", places[heights[at]])
    matrix = sparse.coo_array((values, (heights, columns)), shape=(len(places), width))
    matrix.eliminate_zeros()
    return matrix


def _without_totals(
    file: Reading, matrix: sparse.coo_array, labels: list[str]
) -> tuple[sparse.coo_array, list[str]]:
    """Spreadsheets and `crosstab` add a last row of sums."""
    if len(labels) < 2 or not _TOTAL.fullmatch(labels[-1]):
        return matrix, labels
    rows = matrix.tocsr()
    if not np.allclose(rows[:-1].sum(axis=0), rows[[-1]].toarray(), rtol=0.01):
        return matrix, labels
    file.remark(f"the sums under {labels[-1]!r} not used")
    return rows[:-1].tocoo(), labels[:-1]


def _column_ids(matrix: sparse.coo_array, rows: list[str], columns: list[str]) -> list[str] | None:
    """The columns' labels as the rows write them, or None if they are another set of nodes."""
    if rows == columns or list(map(plain_label, rows)) == list(map(plain_label, columns)):
        return rows
    shared = len(set(rows) & set(columns))
    is_numbered = all(map(str.isdecimal, rows))
    if set(rows) == set(columns) or (2 * shared > min(matrix.shape) and not is_numbered):
        return columns
    return rows if len(rows) > 2 and is_symmetric(matrix) and not matrix.diagonal().any() else None


def labelled_edges(
    file: Reading, matrix: sparse.coo_array, rows: list[str], columns: list[str], first_id: int = 1
) -> Iterator[EdgeBlock]:
    """Either list of labels may be empty."""
    for labels in (rows, columns):
        if "" in labels or len(set(labels)) < len(labels):
            label = next(each for at, each in enumerate(labels) if not each or each in labels[:at])
            raise file.error(f"a label of the matrix is empty or repeats: {label!r:.60}")
    matrix, rows = _without_totals(file, matrix, rows)
    turned, columns = _without_totals(file, matrix.T, columns)
    matrix = turned.T
    height, width = matrix.shape
    if height == width and bool(rows) != bool(columns):
        rows = columns = rows or columns
    is_labelled = bool(rows and columns)
    rows, columns = (
        labels or list(map(str, range(first_id, first_id + size)))
        for labels, size in ((rows, height), (columns, width))
    )
    shared = _column_ids(matrix, rows, columns) if is_labelled or height == width else None
    if shared is None or file.options.bipartite:
        return matrix_edges(file, matrix, rows, columns, has_values=(matrix.data != 1).any())
    places = {label: place for place, label in enumerate(dict.fromkeys([*rows, *shared]))}
    ends = matrix.row, np.array([places[label] for label in shared])[matrix.col]
    square = sparse.coo_array((matrix.data, ends), shape=(len(places), len(places)))
    return matrix_edges(file, square, list(places), None, has_values=(matrix.data != 1).any())


def read_matrix(file: Reading) -> Iterator[EdgeBlock]:
    if not (sample := [cells for _, cells in first_rows(file)]):
        return iter(())
    margin, sample = margin_of(sample), trimmed(sample)
    skipped, columns, has_row_labels = layout_of(sample, file.options.header)
    if skipped >= len(sample):
        return iter(())
    labels: list[str] = []

    def unlabelled() -> Iterator[tuple[int, list[str]]]:
        for line, cells in islice(every_row(file), skipped, None):
            labels.extend(cells[margin : margin + has_row_labels])
            yield line, cells[margin + has_row_labels :]

    matrix = sparse_rows(file, unlabelled(), len(columns) or len(sample[skipped]) - has_row_labels)
    return labelled_edges(file, matrix, labels, columns)
