"""What the first lines of a table show: its delimiter, and any title and header."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from clago_stream.errors import InputError
from clago_stream.graph.blocks import lines_of
from clago_stream.graph.formats.columns import find
from clago_stream.graph.formats.contents import FEW
from clago_stream.graph.formats.dates import SPACED_DATE, is_date
from clago_stream.graph.formats.names import named_ends, sounds_like_label
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.rows import BLANKS, Row, Splitter, is_comment, words
from clago_stream.graph.formats.values import is_number
from clago_stream.records.field_names import named

_MOST_TITLE_ROWS = 10
_ROWS_SEEN = 200
_PANDAS_HEADERS = (["", "0", "1"], ["", "0", "1", "2"])  # of a frame with default labels
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMA = re.compile(r"[^\s,]+\s+[^\s,]+(\s+([^\s,]+|-?\d+,\d[-+\deE]*))+")
_NUMBERS = re.compile(r"[-+.\deE \t]+([#%].*)?")


def _share(lines: list[str], mark: str) -> float:
    """The part of the lines that agree on a number of marks, other than none."""
    counts = Counter(line.count(mark) for line in lines if mark in line)
    return max(counts.values(), default=0) / len(lines)


def delimiter_of(lines: list[str]) -> str:
    """`lines` are neither empty nor comments."""
    lines = [SPACED_DATE.sub(b"x", line.encode()).decode() for line in lines]
    lines = [re.sub(r"([,;])\t", r"\1", _QUOTED.sub("x", line)) for line in lines]
    even = len({len(words(line)) for line in lines}) == 1 and len(words(lines[0])) > 1
    if all(_NUMBERS.fullmatch(line) and "\t\t" not in line for line in lines):
        return BLANKS
    if even and not any(" " in line or "," in line or ";" in line for line in lines):
        return BLANKS if any("\t\t" in line for line in lines) else "\t"  # aligned by tabs?
    marks = ["\t", ";", ",", "|"]
    if even:
        marks.remove("|")  # as in the ids of sequence databases
    body = lines[min(_MOST_TITLE_ROWS, len(lines) // 2) :]
    if all(_DECIMAL_COMMA.fullmatch(line.strip()) for line in body if "," in line):
        marks.remove(",")
    best = max(marks, key=lambda mark: _share(body, mark))
    return best if 2 * sum(best in line for line in body) >= len(body) else BLANKS


def first_lines(file: Reading) -> list[str]:
    """Those that are neither empty nor comments."""
    lines = lines_of(file.head)
    rows = (line for line in lines if line.strip(" \t,;") and not is_comment(line, BLANKS))
    hashtags = (line for line in lines if line.strip(" \t,;") and not is_comment(line, ","))
    return list(islice(rows, _ROWS_SEEN)) or list(islice(hashtags, _ROWS_SEEN))


def _delimiter(file: Reading) -> str:
    lines = first_lines(file)
    return file.options.delimiter or (delimiter_of(lines) if lines else BLANKS)


def first_rows(
    file: Reading, delimiter: str | None = None, line: int = 1, most: int = _ROWS_SEEN
) -> list[Row]:
    """Rows of the head, which begins at `line`."""
    sample: list[Row] = []
    rows = Splitter(file, iter(()), delimiter or _delimiter(file), line).carefully(file.head)
    sample.extend(islice(rows, 1))
    with suppress(InputError):  # the head may end inside quotes; true faults come up again
        for row in islice(rows, most):
            sample.append(row)
    return sample


def every_row(file: Reading) -> Iterator[Row]:
    splitter = Splitter(file, file.blocks, _delimiter(file), 1)
    return (row for block in file.blocks for row in splitter.carefully(block))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _recurs(cells: Sequence[str], later: list[list[str]]) -> bool:
    return not {cell for row in later for cell in row[:2] if cell}.isdisjoint(cells[:2])


def _shape(cell: str) -> str:
    return "a" if len(cell) == 1 and cell.isalpha() else re.sub(r"\d+", "0", cell)


def _has_known_names(file: Reading, cells: list[str], later: list[list[str]]) -> bool:
    options = file.options
    given = [options.source, options.target, None if options.unweighted else options.weight]
    wanted = [name for name in (*given, options.time) if name and not str(name).isdecimal()]
    if len(cells) < 2:
        return False
    if wanted and all(find(name, cells) is not None for name in wanted):
        return True
    if any(map(_is_value, cells)):
        return False
    if None not in (named("source", cells, surely=True), named("target", cells, surely=True)):
        return not later or len(cells) <= max(map(len, later))
    labels = [place for place, cell in enumerate(cells) if sounds_like_label(cell)]
    if (ends := next(named_ends(cells), labels[:2] if len(labels) > 1 else None)) is None:
        return False
    # `node1 node2` above `node2 node3` is an edge.
    shapes = {_shape(cell) for row in later for cell in row}
    return bool(later) and shapes.isdisjoint(_shape(cells[end]) for end in ends)


def _stands_above_values(cells: list[str], later: list[list[str]]) -> bool:
    if not later or any(map(_is_value, cells)) or _recurs(cells, later):
        return False
    columns = zip(cells, *later, strict=False)
    return any(name and all(map(_is_value, values)) for name, *values in columns)


def _stands_above_words(cells: list[str], later: list[list[str]]) -> bool:
    """No cell comes again, and one is unlike a column of a few words, or two unlike coded ids."""
    below = {cell for row in later for cell in row}
    if len(later) < FEW or any(map(_is_value, cells)) or not below.isdisjoint(cells):
        return False
    columns = list(zip(cells, *later, strict=False))
    has_few = any(len(set(column)) <= len(later) // FEW + 1 for _, *column in columns)
    shapes = [(_shape(name), set(map(_shape, column))) for name, *column in columns]
    coded = sum(len(others) == 1 and shape not in others for shape, others in shapes)
    return (has_few and len(cells) > 2) or coded > 1


def _is_title(cells: list[str], later: list[list[str]]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(later) < 2 or all(map(is_number, filled)) or _recurs(cells, later):
        return False
    shapes = {_shape(cell) for row in later for cell in row[:2]}
    if len(cells) in (2, 3) and shapes.issuperset(map(_shape, cells[:2])):
        return False  # an edge with no weight, or the only one that has one
    [(width, _)] = Counter(map(len, later)).most_common(1)
    return len(filled) == 1 or len(cells) != width or _stands_above_values(later[0], later[1:])


def header_of(file: Reading, sample: list[Row]) -> tuple[list[str], int]:
    """Return the columns' names, if they have any, and how many rows come before the edges."""
    rows = [cells for _, cells in sample[:_ROWS_SEEN]]
    places = range(min(_MOST_TITLE_ROWS, len(rows)))
    header = file.options.header
    known = (row for row in places if _has_known_names(file, rows[row], rows[row + 1 :]))
    first = None if header is False else next(known, None)
    if first is not None and not any(_recurs(rows[row], rows[first + 1 :]) for row in range(first)):
        header = True
    else:
        first = next((row for row in places if not _is_title(rows[row], rows[row + 1 :])), 0)
    cells, later = rows[first], rows[first + 1 :]
    if first:
        file.remark(f"title above line {sample[first][0]} skipped")
    if header is None:
        header = cells in _PANDAS_HEADERS or any(
            stands(cells, later) for stands in (_stands_above_values, _stands_above_words)
        )
        if header:
            file.remark(f"line {sample[first][0]} read as a header (--no-header)")
        elif later and not any(map(_is_value, cells)) and not _recurs(cells, later):
            file.remark(f"line {sample[first][0]} read as an edge (--header)")
    numbered = (row[0] == str(at) and len(row) == len(cells) + 1 for at, row in enumerate(later, 1))
    if header and later and all(numbered):
        cells = ["", *cells]  # R's write.table gives its row numbers no name
    return (cells, first + 1) if header else ([], first)
