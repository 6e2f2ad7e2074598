"""Lines of text split into cells: by a kernel where they are plain, and otherwise in Python."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from clago_stream.graph.blocks import lines_of
from clago_stream.graph.fields import NOT_INTEGER, Rows, split_rows
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.table import Table

BLANKS = " "  # as a delimiter: any run of spaces and tabs

Row = tuple[int, list[str]]
"""A line number, and the cells with their quotes and padding taken off."""

_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
_QUOTED = re.compile(r'^"([^"]*)"$')
_LIKE_AN_EDGE = re.compile(rb"[#%][^\s#%]+[ \t]+\S")
_NO_BREAK_SPACE = "\xa0".encode()


def is_comment(line: str, delimiter: str) -> bool:
    """In CSV, which has no custom of comments, `#tag,other` is an edge."""
    line = line.lstrip()
    if not line.startswith(("#", "%")):
        return False
    return delimiter in " \t" or delimiter not in line or line[1] in " \t#%"


def words(line: str) -> list[str]:
    """Split at blanks outside quotes. A comment may follow the first two words."""
    cells: list[str] = []
    for quoted, bare in _WORD.findall(line):
        if bare.startswith(("#", "%")) and len(cells) != 1:
            break
        cells.append((bare or quoted.replace('""', '"')).strip())
    return cells


class FieldTable(Table):
    def __init__(self, rows: Rows, width: int) -> None:
        self._rows, self._width = rows, width

    def place(self, row: int) -> int:
        return self._rows.line(row)

    def cells(self, column: int) -> list[str]:
        return self._rows.joined(self._rows.offsets[column :: self._width]).decode().split("\n")

    def integers(self, column: int) -> np.ndarray | None:
        integers = self._rows.integers[column :: self._width]
        return None if integers.min() == NOT_INTEGER else integers


class Splitter:
    """Takes a file's blocks in order, and counts their lines."""

    def __init__(self, file: Reading, blocks: Iterator[bytes], delimiter: str, line: int) -> None:
        self._file, self._blocks, self._delimiter = file, blocks, delimiter
        self._line = line  # the next to be split
        self._width = 0  # of the last row
        self.comments_like_edges = 0

    def quickly(self, block: bytes, width: int) -> Table | None:
        """The block as a table, if it is plain and every row has this width."""
        mark = self._delimiter.encode()
        signs = b'"' if self._delimiter == BLANKS else b'"#% \t'.replace(mark, b"")
        if any(sign in block for sign in signs):
            return None
        if (b"#" in block or b"%" in block) and _LIKE_AN_EDGE.search(block):
            return None  # to be counted
        if not block.isascii() and _NO_BREAK_SPACE in block:
            return None
        rows, lines = split_rows(block if mark in b" \t" else block.replace(mark, b" "), self._line)
        if not len(rows.widths) or (rows.widths != width).any():
            return None
        if self._delimiter != BLANKS and block.count(mark) != len(rows.widths) * (width - 1):
            return None  # some cells are empty
        self._line, self._width = self._line + lines, width
        return FieldTable(rows, width)

    def carefully(self, block: bytes) -> Iterator[Row]:
        """The rows that are not empty. A quoted cell may run on into the next blocks."""
        lines = deque(lines_of(block))
        reader = csv.reader(self._feed(lines), delimiter=self._delimiter, skipinitialspace=True)
        while lines:
            self._row_start = self._line
            if is_comment(lines[0], self._delimiter):
                self.comments_like_edges += bool(
                    _LIKE_AN_EDGE.match(self._take(lines).lstrip().encode())
                )
                continue
            if self._delimiter == BLANKS:
                cells = words(self._take(lines))
            elif self._has_stray_quote(lines):
                cells = [_QUOTED.sub(r"\1", cell.strip()) for cell in self._take(lines).split("\t")]
            else:
                try:
                    cells = [cell.strip() for cell in next(reader)]
                except csv.Error as error:
                    cause = f"{error}: is a quote left open?"
                    raise self._file.error(cause, self._row_start) from error
            if any(cells):
                self._width = len(cells)
                yield self._row_start, cells

    def _has_stray_quote(self, lines: deque[str]) -> bool:
        """Databases' TSV is not quoted: a whole row that whole rows follow leaves no cell open."""
        if self._delimiter != "\t" or not lines[0].count('"') % 2:
            return False
        if len(lines) == 1:
            lines.extend(lines_of(next(self._blocks, b"")))
        widths = {line.count("\t") + 1 for line in islice(lines, 2)}
        if not self._width and len(lines) > 1 and not lines[1].count('"') % 2:
            return len(widths) == 1
        return widths == {self._width}

    def _take(self, lines: deque[str]) -> str:
        self._line += 1
        return lines.popleft()

    def _feed(self, lines: deque[str]) -> Iterator[str]:
        while True:
            while not lines:
                if (block := next(self._blocks, None)) is None:
                    raise self._file.error("a quote is never closed", self._row_start)
                lines.extend(lines_of(block))
            yield self._take(lines) + "\n"
