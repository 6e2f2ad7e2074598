"""Whether a table's first rows are those of a matrix, and where its labels are."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from clago_stream.graph.formats.column_pairs import TELLING, Pair
from clago_stream.graph.formats.contents import Contents
from clago_stream.graph.formats.names import named_ends, sound_two_sided
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import MISSING, is_number, is_numeral, number
from clago_stream.model.batch import Weights

NO_TIE = MISSING | {"-", ".", "FALSE", "False", "false", "No", "no", "NaN", "nan"}
TRUE = dict.fromkeys(("TRUE", "True", "true", "Yes", "yes", "X", "x"), "1")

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
    return cell in NO_TIE or cell in TRUE or is_numeral(cell)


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
    if width <= _WIDEST_EDGES or len(steps) != 1 or not min(steps) >= 1:
        return False
    is_above_all = not any(number(cell) >= number(top[-1]) for row in later for cell in row[1:])
    counts = top[-1] in (str(width - has_name - 1), str(width - has_name)) and steps == {1}
    if has_name:
        return counts or is_above_all
    # A square of distances along a path begins with such a row too.
    return is_above_all if len(later) == width - 1 else counts and top[0] in ("0", "1")


def margin_of(rows: list[list[str]]) -> int:
    """How many empty columns a sheet has to the left of its table. A title may stand in them."""
    filled = ([at for at, cell in enumerate(row) if cell] for row in rows)
    margin = min((places[0] for places in filled if len(places) > 1), default=0)
    firsts = [row[margin] for row in rows if len(row) > margin + 1]
    # The first columns of a matrix may be empty too, if its empty cells are zeros.
    is_margin = all(firsts[1:]) or not all(map(_is_entry, firsts))
    return margin if is_margin and len(firsts) == len(rows) else 0


def trimmed(rows: list[list[str]]) -> list[list[str]]:
    """Without the margin, or the empty cell that a delimiter at the end of every line makes."""
    if margin := margin_of(rows):
        rows = [row[margin:] if any(row[margin:]) else ["title"] for row in rows]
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
        is_square = len(later) + 2 == width > 2 * _WIDEST_EDGES
        is_numbered = is_square and Contents(0, [top[0], *firsts]).counts_rows
        return Layout(titles, [], has_row_labels or is_numbered)
    if len(top) == width - 1:
        return Layout(titles + 1, top, True)
    is_key = len(set(firsts)) == len(firsts) and all(map(str.isdecimal, firsts))
    if _is_entry(top[0]) or len(later) == width:
        is_key = is_key and (firsts == top[1 : len(later) + 1] or top[0].isalpha())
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


def holds_ids(values: Weights) -> bool:
    """Whether the first two columns are more like the ends of edges than chance would make them."""
    ends = values[:, :2]
    if (ends != ends.round()).any() or 2 * len(np.unique(ends, axis=0)) <= len(ends):
        return False
    pair = Pair(*(Contents(at, [f"{end:.0f}" for end in ends[:, at]]) for at in (0, 1)))
    # A matrix's columns are on one scale.
    has_flags = values.shape[1] > _WIDEST_EDGES and values[:, 2:].max() <= 1 < ends.max()
    return (has_flags and not pair.loops) or (pair.meets and pair.surprise >= TELLING)


def holds_no_ids(values: Weights) -> bool:
    """Whether the first two of three or more columns are unbelievable as the ends of edges."""
    ends, zeros = values[:, :2], values == 0
    in_ends = (zeros[:, :2].sum(axis=0) >= max(2, _SPARSE * len(ends))).all()
    is_sparse = in_ends and zeros[:, 2:].sum() >= _SPARSE * zeros[:, 2:].size
    is_fraction = (values != values.round()).any(axis=0).all()
    is_binary = np.isin(values if (ends[:, 0] != ends[:, 1]).all() else ends, (0, 1)).all()
    return bool(is_binary or is_sparse or is_fraction)


class _Sample(NamedTuple):
    """A table's first rows, if all but their labels are numbers."""

    header: list[str]
    columns: list[str]
    rows: list[str]
    values: Weights

    @property
    def has_names(self) -> bool:
        """Whether the columns have labels, and the rows have words."""
        return bool(self.columns) and not all(map(is_number, self.rows))

    @property
    def has_corner(self) -> bool:
        """A corner that is empty or absent is the mark of labels on the rows."""
        return self.has_names and self.header[0] in ("", self.columns[0])

    @property
    def is_echoed(self) -> bool:
        """Whether the rows are labelled as the columns are."""
        height, width = self.values.shape
        rows, columns = (set(map(plain_label, labels)) for labels in (self.rows, self.columns))
        may_be_square = self.has_names or height == width or width > _ROWS_OF_A_SAMPLE
        return len(rows) > 1 and rows <= columns and may_be_square

    @property
    def names_ends(self) -> bool:
        """`V1` and `V2` name no ends among R's `V1` to `V9`."""
        stems = {label.rstrip("0123456789") for label in self.columns}
        is_series = len(stems) == 1 and len(self.columns) > _WIDEST_EDGES
        is_named = any(named_ends(self.header)) or sound_two_sided(*self.columns[:2])
        return is_named and not is_series


def _sample(rows: list[list[str]], header: bool | None) -> _Sample | None:
    skipped, columns, has_row_labels = layout_of(rows, header)
    labels = [row[0] for row in rows[skipped:]] if has_row_labels else []
    body = [row[has_row_labels:] for row in rows[skipped:]]
    width = len(columns or body[0])
    if len(set(labels)) < len(labels) or any(len(row) != width for row in body) or width < 2:
        return None
    # The reader will name a stray word, in a table whose labels show it to be a matrix.
    is_plain = labels == columns and width >= _WIDEST_EDGES
    if not (is_plain or all(map(_is_entry, {cell for row in body for cell in row}))):
        return None
    values = [[number(TRUE.get(cell, cell).replace(",", ".")) for cell in row] for row in body]
    return _Sample(rows[skipped - 1] if columns else [], columns, labels, np.nan_to_num(values))


def _verdict(sample: _Sample, bipartite: bool) -> bool | None:
    """Whether it is a matrix, or None if that cannot be told."""
    values = sample.values
    height, width = values.shape
    is_wide = width > _WIDEST_EDGES
    if sample.is_echoed and (sample.has_names or is_wide or _is_graph(values)):
        return True
    if sample.names_ends or height < 2:
        return not sample.names_ends and width > _WIDEST_TABLE
    has_room = is_wide or (sample.has_names and width > 2)
    if has_room and _is_graph(values):
        return True
    if width <= _WIDEST_TABLE and height != width and holds_ids(values):
        return False
    if has_room and holds_no_ids(values):
        return True
    if sample.has_corner and (bipartite or np.isin(values, (0, 1)).all()):
        return True
    if any(Contents(0, [f"{value:.0f}" for value in column]).may_be_time for column in values.T):
        return False
    zeros = (values == 0).mean()
    if (sample.has_corner and width > 2 and zeros >= _SPARSE) or (
        width > _WIDEST_TABLE and zeros > 0.5
    ):
        return True
    is_hollow = _is_graph(values) and not values.diagonal().any()
    is_numbered = bool(sample.columns) and all(map(str.isdecimal, sample.columns))
    highest = values.max(axis=0)
    signs = (
        sample.has_corner or (sample.has_names and is_wide),
        height == width > 2 and (sample.is_echoed or is_hollow),
        is_numbered and is_wide and height <= 2 * width and zeros >= _SPARSE,
        width > 2 * _WIDEST_EDGES and highest.max() / 2 <= highest.min(),
    )
    return None if any(signs) else False


def _echoing_column(rows: list[list[str]]) -> int | None:
    """A column of words that the header repeats, in a matrix that has other columns too."""
    top, *later = rows
    names = {name for name in top if not _is_entry(name)}
    if len(later) <= _WIDEST_EDGES:
        return None
    for place, cells in enumerate(zip(*later, strict=False)):
        if names.issuperset(cells) and len(set(cells)) == len(cells):
            return place if 2 * sum(map(_is_entry, later[0])) > len(top) else None
    return None


def is_matrix(file: Reading, rows: list[list[str]], advice: str = _ADVICE) -> bool:
    """A table that may as well be edges is refused, with the `advice`."""
    if not rows or len(rows[-1]) < _WIDEST_EDGES or not all(map(any, rows)):
        return False
    if len(rows) == 1:  # a row of a large matrix fills the head
        return len(rows[0]) > _WIDEST_TABLE and not file.is_all_in_head
    if (sample := _sample(trimmed(rows), file.options.header)) is None:
        if (place := _echoing_column(rows)) is not None:
            raise file.error(
                f"this looks like a matrix with its labels in column {place + 1}: keep only the "
                "labels and then the values, or give --format edges"
            )
        return False
    if (verdict := _verdict(sample, file.options.bipartite)) is None:
        raise file.error(f"this may be a matrix, or have an edge in each row: {advice}")
    return verdict
