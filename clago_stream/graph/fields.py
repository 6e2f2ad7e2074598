"""Blocks of text split into rows of fields, with integers parsed on the way."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.batch import Indices
from clago_stream.model.jit import inlined, kernel

NOT_INTEGER = -(2**63)  # this one integer is left to be read as text

_LINE_FEED, _RETURN, _SPACE, _TAB, _HASH, _PERCENT, _MINUS, _ZERO = b"\n\r \t#%-0"
_MAX_DIGITS = 19  # of 2^63; so many cannot overflow an unsigned 64-bit sum
_ID_COLUMNS = 2  # only after these may a comment follow on a row, so "#tag" can be a target


class Rows(NamedTuple):
    """A block's rows. Fields are numbered through the block, row after row."""

    text: NDArray[np.uint8]
    first_line: int  # the block's, in the file
    lines: Indices  # by row, from the block's first
    widths: Indices  # by row: how many fields it has
    offsets: Indices  # by field: where it starts in `text`
    integers: NDArray[np.int64]  # by field: its value if written canonically, or NOT_INTEGER

    def line(self, row: int) -> int:
        return self.first_line + int(self.lines[row])

    def joined(self, offsets: Indices) -> bytes:
        """The fields that start at these offsets, with a line feed between them."""
        joined = np.empty(len(self.text), np.uint8)
        return joined[: _join(self.text, offsets.flatten(), joined)][:-1].tobytes()


@inlined
def _byte(text: NDArray[np.uint8], at: Any) -> Any:
    return text[np.uint64(at)]  # unsigned, to spare the test for a negative index


@inlined
def _digit(text: NDArray[np.uint8], at: Any) -> Any:
    """A digit's value. Any other byte gives 10 or more."""
    return np.uint64(_byte(text, at)) - np.uint64(_ZERO)


@inlined
def _ends_line(byte: Any) -> Any:
    return (byte == _LINE_FEED) | (byte == _RETURN)


@inlined
def _is_blank(byte: Any) -> Any:
    return (byte == _SPACE) | (byte == _TAB)


@inlined
def _field_end(text: NDArray[np.uint8], at: Any) -> Any:
    while not (_is_blank(_byte(text, at)) or _ends_line(_byte(text, at))):
        at += 1
    return at


@inlined
def _read_field(text: NDArray[np.uint8], start: int) -> tuple[Any, Any]:
    """Return the field's end and its integer value."""
    negative = _byte(text, start) == _MINUS
    first = at = start + 1 if negative else start
    magnitude = np.uint64(0)
    while _digit(text, at) < np.uint64(10):
        magnitude = magnitude * np.uint64(10) + _digit(text, at)
        at += 1
    end, value = _field_end(text, at), np.int64(magnitude)
    padded = _byte(text, first) == _ZERO and at - start > 1  # 007 and -0
    if end > at or padded or at == first or at - first > _MAX_DIGITS or value < 0:
        return end, NOT_INTEGER
    return end, -value if negative else value


@inlined
def _pass_line_ending(text: NDArray[np.uint8], start: int) -> tuple[int, int]:
    """Return the next line's start and the lines ended. CR LF and CR CR LF each end one."""
    at = start
    while at < len(text) and _byte(text, at) == _RETURN:
        at += 1
    if at < len(text) and _byte(text, at) == _LINE_FEED:
        return at + 1, 1
    return at, at - start


@kernel
def _split(rows: Rows) -> tuple[int, int, int]:
    """Fill the arrays from the text. Return how many rows, fields and lines it has."""
    text = rows.text
    at = row = field = line = 0
    while at < len(text):
        width = 0
        while not _ends_line(_byte(text, at)):
            byte = _byte(text, at)
            if _is_blank(byte):
                at += 1
            elif ((byte == _HASH) | (byte == _PERCENT)) and not 0 < width < _ID_COLUMNS:
                while not _ends_line(_byte(text, at)):
                    at += 1
            else:
                rows.offsets[field] = at
                at, rows.integers[field] = _read_field(text, at)
                field += 1
                width += 1
        if width:
            rows.lines[row] = line
            rows.widths[row] = width
            row += 1
        at, ended = _pass_line_ending(text, at)
        line += ended
    return row, field, line


@kernel
def _join(text: NDArray[np.uint8], offsets: Indices, joined: NDArray[np.uint8]) -> int:
    length = 0
    for start in offsets:
        for at in range(start, _field_end(text, np.int64(start))):
            joined[length] = text[at]
            length += 1
        joined[length] = _LINE_FEED
        length += 1
    return length


def split_rows(block: bytes, line: int) -> tuple[Rows, int]:
    """Split at spaces and tabs, skipping empty lines and `#` or `%` comments. Count the lines.

    The block, which begins at `line`, must end with a line ending: that stops the kernels' loops.

    >>> rows, lines = split_rows(b"# a comment\\n7 -8\\n", 1)
    >>> rows.integers.tolist(), rows.line(0), lines
    ([7, -8], 2, 2)
    """
    text = np.frombuffer(block, np.uint8)
    most = len(block) // 2  # a field takes a byte, and so does what ends it
    lines, widths, offsets = (np.empty(most, np.int32) for _ in range(3))
    integers = np.empty(most, np.int64)
    rows, fields, ended = _split(Rows(text, line, lines, widths, offsets, integers))
    return Rows(text, line, lines[:rows], widths[:rows], offsets[:fields], integers[:fields]), ended
