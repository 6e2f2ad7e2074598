"""UCINET's DL: a header of keywords and labels, then a matrix, a node list or an edge list."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.matrices import is_symmetric, matrix_edges
from clago_stream.graph.formats.matrix_layout import NO_TIE
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import number

_SECTION = re.compile(r"\b((?:(?:row|col|column|matrix|level)\s+)?labels|data)\s*:", re.IGNORECASE)
_LATE_KEYWORD = re.compile(
    r"^[ \t]*((row |col\w* )?labels embedded|format\s*=|diagonal\b)", re.IGNORECASE | re.MULTILINE
)
_WORD = re.compile(r"\"([^\"\n]*)\"|'([^'\n]*)'(?![^\s,])|([^\s,]+)")
_FORMS = {
    "fullmatrix": "fm",
    "upperhalf": "uh",
    "lowerhalf": "lh",
    "edgelist1": "el1",
    "edgelist2": "el2",
    "nodelist1": "nl1",
    "nodelist2": "nl2",
}

_Tie = tuple[int, int, str]  # a row, a column and a value


def _words(text: str) -> list[str]:
    return list(map("".join, _WORD.findall(text)))


class _Side:
    """The nodes of the rows or of the columns. UCINET ignores the letter case of labels."""

    def __init__(self, file: Reading, size: int, labels: list[str], embedded: bool) -> None:
        if labels and len(labels) != size:
            raise file.error(f"the header claims {size:,} nodes, but has {len(labels):,} labels")
        self.size, self.embedded, self._file, self._labels = size, embedded, file, labels
        self._places = {label.casefold(): place for place, label in enumerate(labels)}

    def place(self, word: str) -> int:
        if (self.embedded or not word.isdecimal()) and word.casefold() in self._places:
            return self._places[word.casefold()]
        if self.embedded and len(self._labels) < self.size:
            self._labels.append(word)
            return self._places.setdefault(word.casefold(), len(self._labels) - 1)
        is_place = word.isdecimal() and len(word) < 19 and 1 <= int(word) <= self.size
        if self.embedded or not is_place:
            raise self._file.error(f"{word!r:.60} is not one of the header's {self.size:,} nodes")
        return int(word) - 1

    def ids(self) -> list[str]:
        if self._labels and all(self._labels) and len(set(self._labels)) == len(self._labels):
            return self._labels
        if self._labels:
            self._file.remark("ids from the nodes' numbers, since labels repeat or are missing")
        return list(map(str, range(1, self.size + 1)))


class _Header(NamedTuple):
    form: str
    rows: _Side
    columns: _Side  # the same as `rows`, unless the data are two-mode
    matrices: int
    has_diagonal: bool


def _header(file: Reading, sections: dict[str, str], keywords: str, size: int) -> _Header:
    counts = {
        name: int(count) for name, count in re.findall(r"\b(n[rcm]?)[\s=]+(\d{1,18})\b", keywords)
    }
    height, width = (counts.get(name, counts.get("n")) for name in ("nr", "nc"))
    if not height or not width or "data" not in sections:
        raise file.error("not valid DL: it needs n=, or nr= and nc=, and then data:")
    file.check_declared(max(height, width), size)
    given = re.search(r"format[\s=]+(\w+)", keywords)
    word = given[1] if given else "fullmatrix"
    form = next(
        (name for name, short in _FORMS.items() if word == short or name.startswith(word)), None
    )
    if form is None:
        raise file.error(f"DL's format {word!r:.60} is not read, only {', '.join(_FORMS)}")

    if form.endswith("half") and height != width:
        raise file.error("not valid DL: half of a matrix must be of a square one")

    def side(name: str, count: int) -> _Side:
        embedded = {
            each[:3] for each in re.findall(r"(row|col\w*)?\s*labels[\s=]+embedded", keywords)
        }
        labels = _words(sections.get(name, sections.get("lab", "")))
        return _Side(file, count, labels, not embedded.isdisjoint(("", name)))

    rows, columns = side("row", height), side("col", width)
    is_relabelled = {"row", "col"} <= sections.keys() and rows.ids() != columns.ids()
    has_own_columns = "n" not in counts and (is_relabelled or columns.embedded)
    if not (form.endswith("2") or height != width or has_own_columns):
        rows = columns = columns if "col" in sections and "row" not in sections else rows
    has_diagonal = not re.search(r"diag\w*[\s=]+(absent|no)", keywords)
    return _Header(form, rows, columns, counts.get("nm", 1), has_diagonal)


def _matrix_ties(file: Reading, header: _Header, data: str) -> Iterator[_Tie]:
    """A row may run over several lines."""
    form, rows, columns, matrices, has_diagonal = header
    words = iter(word for word in _words(data) if word != "!")
    try:
        for _ in range(min(matrices, len(data))):
            order = [
                columns.place(next(words)) if columns.embedded else at for at in range(columns.size)
            ]
            for at in range(rows.size):
                row = rows.place(next(words)) if rows.embedded else at
                first = at if form == "upperhalf" else 0
                end = at + 1 if form == "lowerhalf" else columns.size
                for column in range(first, end):
                    if (has_diagonal or column != at) and (value := next(words)) != "0":
                        yield row, order[column], value
    except StopIteration:
        raise file.error("the data end before the matrix that the header describes") from None
    if next(words, None) is not None:
        raise file.error("the data go on after the matrix that the header describes")


def _listed_ties(file: Reading, header: _Header, data: str) -> Iterator[_Tie]:
    for words in map(_words, data.splitlines()):
        if not words or words == ["!"]:
            continue
        row = header.rows.place(words[0])
        if header.form.startswith("nodelist"):
            yield from ((row, header.columns.place(word), "1") for word in words[1:])
        elif len(words) > 3:
            raise file.error(f"an edge has two nodes and a weight, not {' '.join(words)!r:.60}")
        elif len(words) > 1:
            yield row, header.columns.place(words[1]), words[2] if words[2:] else "1"


def _sections(text: str) -> tuple[str, dict[str, str]]:
    """The keywords, which may also follow the labels, and each section by its first letters."""
    keywords, *parts = _SECTION.split(text)
    sections = {}
    for name, part in zip(map(str.lower, parts[::2]), parts[1::2], strict=True):
        if name != "data" and (late := _LATE_KEYWORD.search(part)):
            keywords, part = f"{keywords} {part[late.start() :]}", part[: late.start()]
        sections[name if name == "data" else name[:3]] = part
    return keywords.lower(), sections


def read_dl(file: Reading) -> Iterator[EdgeBlock]:
    text = file.whole_text().decode()
    keywords, sections = _sections(text)
    header = _header(file, sections, keywords, len(text))
    reader = _listed_ties if "list" in header.form else _matrix_ties
    ties = [tie for tie in reader(file, header, sections["data"]) if tie[2] not in NO_TIE]
    values = np.array([number(value) for *_, value in ties], np.float64)
    if np.isnan(values).any():
        raise file.error(f"expected a number, not {ties[np.isnan(values).argmax()][2]!r:.60}")
    if header.matrices > 1:
        file.warn(f"{header.matrices} relations are merged: to keep them apart, save each alone")
    rows, columns = header.rows.ids(), header.columns.ids()
    ends = np.array([tie[:2] for tie in ties], np.int64).reshape(-1, 2).T
    matrix = sparse.coo_array((values, tuple(ends)), shape=(len(rows), len(columns)))
    matrix.eliminate_zeros()
    is_mirrored = rows == columns and "list" not in header.form and is_symmetric(matrix)
    is_one_mode = (header.rows is header.columns or is_mirrored) and not file.options.bipartite
    has_values = (matrix.data != 1).any()
    return matrix_edges(file, matrix, rows, None if is_one_mode else columns, has_values)
