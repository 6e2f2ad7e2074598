"""Whether a table's first rows are those of a matrix, and where its labels are."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from clago_stream.graph.formats.contents import Contents
from clago_stream.graph.formats.names import named_ends
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import MISSING, is_number, number
from clago_stream.model.batch import Weights

NO_TIE = MISSING | {"-", ".", "FALSE", "False", "false"}
TRUE = dict.fromkeys(("TRUE", "True", "true"), "1")

_WIDEST_EDGES = 3  # so many columns of numbers are more likely edges with weights
_ROWS_OF_A_SAMPLE = 40  # at least, of a square that is written with every digit
_WIDEST_TABLE = 1000  # edges come with some hundreds of features at most
_ADVICE = "give --format matrix or --format edges"
_SPARSE = 0.2  # ids are 0 far less often, except in the first rows of a sorted file
_MOST_TITLE_ROWS = 10


class Layout(NamedTuple):
    """`skipped` rows, of title and header, come before the values."""

    skipped: int
    column_labels: list[str]
    has_row_labels: bool


def _is_entry(cell: str) -> bool:
    return cell in NO_TIE or cell in TRUE or is_number(cell)


def plain_label(label: str) -> str:
    """R rewrites the labels of columns, and leaves those of rows: `Ann.Lee`, `X1`."""
    return re.sub(r"^X(?=\d)|[\W_]+", "", label)


def _has_header(top: list[str], later: list[list[str]], width: int) -> bool:
    """Labels that are numbers show by the corner, by the row's length, or by counting up."""
    if not all(map(_is_entry, top[1:])) or len(top) == width - 1:  # R writes no corner
        return True
    if not top[0]:
        return all(top[1:]) and all(row[0] for row in later)
    has_name = not _is_entry(top[0])
    if has_name and [row[0] for row in later] == top[1 : len(later) + 1]:
        return True
    steps = set(np.diff([number(cell) for cell in top[1:]]).tolist())
    if width <= _WIDEST_EDGES or len(steps) > 1 or not min(steps) >= 1:
        return False
    is_above_all = not any(number(cell) >= number(top[-1]) for row in later for cell in row[1:])
    return is_above_all and (has_name or len(later) <= width)


def trimmed(rows: list[list[str]]) -> list[list[str]]:
    """Without the empty cell that a delimiter at the end of every line makes."""
    is_trailing = len(rows) != len(rows[-1]) and not any(row[-1] for row in rows)
    return [row[:-1] for row in rows] if is_trailing else rows


def _is_title(cells: list[str], width: int) -> bool:
    if all(map(_is_entry, cells)):
        return cells in ([str(width)], [str(width)] * 2) and width > _WIDEST_EDGES  # the size
    return not width - 1 <= len(cells) <= width or sum(map(bool, cells)) < 2


def layout_of(rows: list[list[str]], header: bool | None = None) -> Layout:
    """Where the labels are, if this is a matrix."""
    [(width, _)] = Counter(map(len, rows[1:] or rows)).most_common(1)
    titles = 0
    while titles < min(_MOST_TITLE_ROWS, len(rows) - 2) and _is_title(rows[titles], width):
        titles += 1
    top, *later = rows[titles:]
    firsts = [row[0] for row in later]
    has_row_labels = not all(map(_is_entry, firsts))
    if not (_has_header(top, later, width) if header is None else header):
        return Layout(titles, [], has_row_labels)
    if len(top) == width - 1:
        return Layout(titles + 1, top, True)
    is_key = len(set(firsts)) == len(firsts) and (
        len(later) != width or set(firsts) <= set(top[1:])
    )
    has_row_labels = has_row_labels or not top[0] or is_key
    return Layout(titles + 1, top[has_row_labels:], has_row_labels)


def _is_graph(values: Weights) -> bool:
    """Whether a square, or the top of a large one, is symmetric or has nothing on its diagonal."""
    side, width = values.shape
    if not _WIDEST_EDGES <= side <= width or side < width <= _ROWS_OF_A_SAMPLE:
        return False
    square, diagonal = values[:, :side], values.diagonal()
    if side > _WIDEST_EDGES and not diagonal.any():
        return True
    is_telling = side > 2 * _WIDEST_EDGES or len(set(diagonal)) == 1
    return is_telling and bool((square == square.T).all())


def holds_no_ids(values: Weights) -> bool:
    """Whether the first two of three or more columns are unbelievable as the ends of edges."""
    ends, zeros = values[:, :2], values == 0
    in_ends = (zeros[:, :2].sum(axis=0) >= max(2, _SPARSE * len(ends))).all()
    is_sparse = in_ends and zeros[:, 2:].mean() >= _SPARSE
    is_fraction = (values != values.round()).any(axis=0).all()
    is_binary = np.isin(values if (ends[:, 0] != ends[:, 1]).all() else ends, (0, 1)).all()
    return bool(is_binary or is_sparse or is_fraction)


def is_matrix(file: Reading, rows: list[list[str]], advice: str = _ADVICE) -> bool:
    """A table that may as well be edges is refused, with the `advice`."""
    if not rows or len(rows[-1]) < _WIDEST_EDGES or not all(map(any, rows)):
        return False
    if len(rows) == 1:  # a row of a large matrix fills the head
        return len(rows[0]) > _WIDEST_TABLE and not file.is_all_in_head
    rows = trimmed(rows)
    skipped, columns, has_row_labels = layout_of(rows, file.options.header)
    labels = [row[0] for row in rows[skipped:]] if has_row_labels else []
    body = [row[has_row_labels:] for row in rows[skipped:]]
    width = len(columns or body[0])
    if len(set(labels)) < len(labels) or any(len(row) != width for row in body) or width < 2:
        return False
    if not all(map(_is_entry, {cell for row in body for cell in row})):
        return False
    values = np.nan_to_num(
        [[number(TRUE.get(cell, cell).replace(",", ".")) for cell in row] for row in body]
    )
    is_named = not all(map(is_number, labels))
    is_echoed = len(labels) > 1 and set(map(plain_label, labels)) <= set(map(plain_label, columns))
    if is_echoed and (is_named or width > _WIDEST_EDGES or _is_graph(values)):
        return True
    if width > _WIDEST_TABLE:
        return True
    is_series = (
        width > _WIDEST_EDGES and len({label.rstrip("0123456789") for label in columns}) == 1
    )
    if len(body) < 2 or (columns and not is_series and any(named_ends(rows[skipped - 1]))):
        return False
    # A corner that is empty or absent is the mark of labels on the rows.
    has_corner = is_named and bool(columns) and rows[skipped - 1][0] in ("", columns[0])
    is_wide = width > _WIDEST_EDGES or (is_named and bool(columns) and width > 2)
    if is_wide and (_is_graph(values) or holds_no_ids(values)):
        return True
    if has_corner and (file.options.bipartite or np.isin(values, (0, 1)).all()):
        return True
    if any(Contents(0, column).may_be_time for column in zip(*body, strict=True)):
        return False
    if has_corner and width > 2 and (values == 0).mean() >= _SPARSE:
        return True
    may_be_two_mode = has_corner or (is_named and bool(columns) and width > _WIDEST_EDGES)
    is_hollow = _is_graph(values) and not values.diagonal().any()
    may_be_square = len(body) == width > 2 and (is_echoed or is_hollow)
    highest = values.max(axis=0)
    is_even = width > 2 * _WIDEST_EDGES and highest.max() <= 2 * highest.min()
    if may_be_two_mode or may_be_square or is_even:
        raise file.error(f"this may be a matrix, or have an edge in each row: {advice}")
    return False
