"""Edge lists: SNAP, KONECT, networkx, CSV and TSV."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from clago_stream.graph.blocks import lines_of
from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.columns import Columns, choose
from clago_stream.graph.formats.contents import SAMPLE_ROWS
from clago_stream.graph.formats.dates import SPACED_DATE
from clago_stream.graph.formats.layout import delimiter_of, first_lines, first_rows, header_of
from clago_stream.graph.formats.names import named_ends, sounds_like_weight
from clago_stream.graph.formats.reading import ROWS_AT_ONCE, Reading
from clago_stream.graph.formats.rows import BLANKS, Row, Splitter, is_comment, words
from clago_stream.graph.formats.table import Table, TextTable, edges_of
from clago_stream.graph.formats.widths import (
    awaits_weights,
    fitted,
    refuse_late_weight,
    width_of,
    without_sizes,
)
from clago_stream.graph.notes import unused_weight

_KONECT = re.compile(rb"%\s*(sym|asym|bip)\s+(\w+)")
_KONECT_RATINGS = (b"weighted", b"multiweighted")  # on a scale whose zero means nothing
_ATTRIBUTES = re.compile(rb" \{(?:'[^\r\n]*)?\}[ \t]*(?=[\r\n])")  # as networkx writes them
_NUMERIC_ATTRIBUTE = re.compile(rb"'(\w+)': (?:np\.|-?\d)")


def _konect_columns(file: Reading, kind: bytes) -> dict[str, int]:
    """KONECT's rows are `source target [weight [time]]`."""
    if kind == b"dynamic" and not file.options.unweighted:
        raise file.error(
            "KONECT's dynamic files remove edges too: give --weight none to keep every edge named"
        )
    if kind in _KONECT_RATINGS and file.options.weight is None:
        file.remark("column 3 holds ratings (--weight 3 to weigh by them)")
    usual = {"source": 0, "target": 1, "time": 3}
    if kind in (*_KONECT_RATINGS, b"unweighted") or (
        file.timed and file.options.negative != "drop"
    ):
        return usual
    return usual | {"weight": 2}


def _as_words(file: Reading) -> None:
    """Rewrite what has spaces in it but is one value, so that blanks part the columns."""
    joined = (
        SPACED_DATE.subn(b"x", line)
        for line in file.head.splitlines()
        if line.strip(b"0123456789 \t.")
    )
    if any(dates and len(line.split()) > 2 for line, dates in joined):  # `1 may 2020` is an edge
        file.start_text(SPACED_DATE.sub(rb'"\1"', block) for block in file.blocks)


def _without_attributes(file: Reading) -> None:
    """Put the weight, which `--weight` may name, in place of each edge's attributes."""
    wanted = file.options.weight
    is_named = isinstance(wanted, str) and not (wanted.isdecimal() or file.options.unweighted)
    name = str(wanted) if is_named else "weight"
    pattern = re.compile(rb"'%s': (?:np\.\w+\()?([^,})]+)" % re.escape(name.encode()))
    weighted = pattern.search(file.head) is not None
    if is_named and weighted:
        file.options = replace(file.options, weight=3)
    elif wanted is None and not weighted:
        numeric = map(bytes.decode, _NUMERIC_ATTRIBUTE.findall(file.head))
        if unused := next(filter(sounds_like_weight, numeric), None):
            file.warn(unused_weight("attribute", unused, is_signed=False))

    def replacement(attributes: re.Match[bytes]) -> bytes:
        weight = pattern.search(attributes[0])
        if attributes[0].count(b"': ") > bool(weight):
            file.remark(f"attributes other than {name!r:.60} not used")
        file.count("missing_weights", weighted and not weight)
        return b" " + weight[1] if weight else b" 1" * weighted

    file.start_text(_ATTRIBUTES.sub(replacement, block) for block in file.blocks)


def _sample(file: Reading, delimiter: str, line: int) -> list[Row]:
    """Many rows are worth splitting only where there are columns to choose, or edges to count."""
    mark = rb" \t" if delimiter == BLANKS else re.escape(delimiter.encode())
    third_cell = rb"[\r\n][^#%%%s\r\n]*+[%s]++[^%s\r\n]++[%s]" % ((mark,) * 4)
    if file.is_all_in_head or re.search(third_cell, file.head):
        return first_rows(file, delimiter, line, SAMPLE_ROWS)
    return first_rows(file, delimiter, line)


def _names_in_comment(line: str, delimiter: str, width: int) -> list[str]:
    """As in SNAP's `# FromNodeId ToNodeId`, and BioGRID's header."""
    text = line.lstrip("#% ")
    splits = [name.strip() for name in text.split(delimiter)], words(text.replace(",", " "))
    fitting = (names for names in splits if len(names) == width and any(named_ends(names)))
    return next(fitting, []) if is_comment(line, BLANKS) else []


def _checked_tables(
    file: Reading, rows: Iterable[Row], names: list[str], width: int, columns: Columns
) -> Iterator[Table]:
    edges = (row for row in rows if row[1] != names)  # files joined with cat repeat their header
    while part := list(islice(edges, ROWS_AT_ONCE)):
        cells = [
            row[1] if len(row[1]) == width else fitted(file, row, names, width, columns)
            for row in part
        ]
        yield TextTable([line for line, _ in part], cells)


def read_edges(file: Reading) -> Iterator[EdgeBlock]:
    konect, line = _KONECT.match(file.head), 1
    while not (lines := first_lines(file)):
        if not file.head:
            return
        line += len(lines_of(next(file.blocks)))
        file.start_text(file.blocks)
    if _ATTRIBUTES.search(lines[0].encode() + b"\n"):
        _without_attributes(file)
        lines = first_lines(file)
    delimiter = file.options.delimiter or (BLANKS if konect else delimiter_of(lines))
    if delimiter == BLANKS:
        _as_words(file)
    if konect and konect[1] == b"bip":
        file.options = replace(file.options, bipartite=True)
    if not (sample := _sample(file, delimiter, line)):
        return
    names, skipped = ([], 0) if konect else header_of(file, sample)
    if not (sample := sample[skipped:] if names else without_sizes(file, sample[skipped:])):
        return

    head = lines_of(next(file.blocks))
    start = sample[0][0] - line
    width = len(names) or width_of(file, sample)
    if not names and start and file.options.header is None:
        names = _names_in_comment(head[start - 1], delimiter, width)
    if width < 2:
        fitted(file, (sample[0][0], names or sample[0][1]), names, width, Columns(0, 1, None, None))
    cells = [(row + [""] * width)[:width] for _, row in sample if row != names]
    columns = choose(file, names, cells, _konect_columns(file, konect[2]) if konect else None)

    blocks = chain(["\n".join([*head[start:], ""]).encode()], file.blocks)
    splitter = Splitter(file, blocks, delimiter, sample[0][0])
    a_name = max(names, key=len, default="").encode() if skipped else b""
    is_awaiting = not (names or konect) and awaits_weights(file, cells, columns)
    for block in blocks:
        plain = None if a_name and a_name in block else splitter.quickly(block, width)
        rows = splitter.carefully(block)
        for table in [plain] if plain else _checked_tables(file, rows, names, width, columns):
            if is_awaiting:
                refuse_late_weight(file, table)
            yield edges_of(file, table, columns, delimiter)
    above = sum(bool(re.match(r"[#%][^\s#%]+\s+\S+\s*$", text)) for text in head[:start])
    file.count("skipped_comments", splitter.comments_like_edges + (0 if names else above))
