"""Edge lists: SNAP, KONECT, networkx, CSV and TSV."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from clago_stream.errors import InputError
from clago_stream.graph.blocks import lines_of
from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.columns import Columns, choose
from clago_stream.graph.formats.layout import delimiter_of, header_of
from clago_stream.graph.formats.reading import ROWS_AT_ONCE, Reading
from clago_stream.graph.formats.rows import BLANKS, Row, Splitter, is_comment, words
from clago_stream.graph.formats.table import Table, TextTable, edges_of
from clago_stream.records.field_names import named

_SAMPLE_ROWS = 200
_KONECT = re.compile(rb"%\s*(sym|asym|bip)\s+(\w+)")
_KONECT_RATINGS = (b"weighted", b"multiweighted")  # on a scale whose zero means nothing
_ATTRIBUTES = re.compile(rb" \{(?:'[^\r\n]*)?\}[ \t]*(?=[\r\n])")  # as networkx writes them
_WEIGHT_ATTRIBUTE = re.compile(rb"'weight': (?:np\.\w+\()?([^,})]+)")
_TIME_OF_DAY = re.compile(
    rb"(?<![^ \t])(\d{4}-\d\d-\d\d[ T]\d\d?:\d\d[\d:.]*"
    rb"(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?)(?!\S)"
)


def _konect_columns(file: Reading, kind: bytes) -> dict[str, int]:
    """KONECT's rows are `source target [weight [time]]`."""
    if kind == b"dynamic" and not file.options.unweighted:
        raise file.error(
            "KONECT's dynamic files remove edges too: give --weight none to keep every edge named"
        )
    if kind in _KONECT_RATINGS and file.options.weight is None:
        file.remark("column 3 holds ratings (--weight 3 to weigh by them)")
    if kind in (*_KONECT_RATINGS, b"unweighted") or file.timed:
        return {"time": 3}
    return {"weight": 2, "time": 3}


def _as_words(file: Reading) -> None:
    """Rewrite what has spaces in it but is one value, so that blanks part the columns."""
    if _TIME_OF_DAY.search(file.head):
        file.start_text(_TIME_OF_DAY.sub(rb'"\1"', block) for block in file.blocks)


def _without_attributes(file: Reading) -> None:
    weighted = _WEIGHT_ATTRIBUTE.search(file.head) is not None

    def replacement(attributes: re.Match[bytes]) -> bytes:
        weight = _WEIGHT_ATTRIBUTE.search(attributes[0])
        if attributes[0].count(b"': ") > bool(weight):
            file.remark("attributes other than 'weight' not used")
        file.count("missing_weights", weighted and not weight)
        return b" " + weight[1] if weight else b" 1" * weighted

    file.start_text(_ATTRIBUTES.sub(replacement, block) for block in file.blocks)


def _first_lines(file: Reading) -> list[str]:
    lines = [line for line in lines_of(file.head) if line.strip(" \t,;")]
    rows = (line for line in lines if not is_comment(line, BLANKS))
    hashtags = (line for line in lines if not is_comment(line, ","))
    return list(islice(rows, _SAMPLE_ROWS)) or list(islice(hashtags, _SAMPLE_ROWS))


def _sample(file: Reading, delimiter: str, line: int) -> list[Row]:
    sample: list[Row] = []
    rows = Splitter(file, iter(()), delimiter, line).carefully(file.head)
    sample.extend(islice(rows, 1))
    with suppress(InputError):  # the head may end inside quotes; true faults come up again
        for row in islice(rows, _SAMPLE_ROWS):
            sample.append(row)
    return sample


def _names_in_comment(line: str, width: int) -> list[str]:
    """As in SNAP's `# FromNodeId ToNodeId`."""
    names = words(line.lstrip("#% ").replace(",", " "))
    known = None not in (named("source", names), named("target", names))
    return names if is_comment(line, BLANKS) and known and len(names) == width else []


def _fitted(file: Reading, row: Row, names: list[str], width: int, least: int) -> list[str]:
    """The cells of a row of another width, if the `least` that are needed can be trusted."""
    line, cells = row
    if len(cells) == 1:
        advice = "give --delimiter or --format if that is wrong"
        cause = f"an edge needs two ids, but {cells[0]!r:.60} is one: {advice}"
    elif file.timed and len(cells) < least:
        cause = "a row needs two ids and a time"
    elif file.timed and not names:
        file.count("ignored_fields", max(len(cells) - width, 0))
        return cells
    elif len(cells) >= least and not any(cells[width:]) and (names or len(cells) > width):
        return cells
    else:
        model = "header" if names else "first edge"
        advice = "quote ids that hold the delimiter, or give --delimiter or --format adjlist"
        cause = f"{len(cells)} fields, but the {model} has {width}: {advice}"
    raise file.error(cause, line)


def _checked_tables(
    file: Reading, rows: Iterable[Row], names: list[str], width: int, columns: Columns
) -> Iterator[Table]:
    least = 1 + max(place for place in columns if place is not None)
    edges = (row for row in rows if row[1] != names)  # files joined with cat repeat their header
    while part := list(islice(edges, ROWS_AT_ONCE)):
        cells = [
            row[1] if len(row[1]) == width else _fitted(file, row, names, width, least)
            for row in part
        ]
        yield TextTable([line for line, _ in part], cells)


def read_edges(file: Reading) -> Iterator[EdgeBlock]:
    konect, line = _KONECT.match(file.head), 1
    while not (first_lines := _first_lines(file)):
        if not file.head:
            return
        line += len(lines_of(next(file.blocks)))
        file.start_text(file.blocks)
    if _ATTRIBUTES.search(first_lines[0].encode() + b"\n"):
        _without_attributes(file)
        first_lines = _first_lines(file)
    delimiter = file.options.delimiter or (BLANKS if konect else delimiter_of(first_lines))
    if delimiter == BLANKS:
        _as_words(file)
    if not (sample := _sample(file, delimiter, line)):
        return
    names, skipped = ([], 0) if konect else header_of(file, sample)
    if not (sample := sample[skipped:]):
        return

    head = lines_of(next(file.blocks))
    start = sample[0][0] - line
    width = len(names or sample[0][1])
    if not names and start and file.options.header is None:
        names = _names_in_comment(head[start - 1], width)
    if width < 2:
        _fitted(file, (sample[0][0], names or sample[0][1]), names, width, 2)
    cells = [(row + [""] * width)[:width] for _, row in sample]
    columns = choose(file, names, cells, _konect_columns(file, konect[2]) if konect else None)

    blocks = chain(["\n".join([*head[start:], ""]).encode()], file.blocks)
    splitter = Splitter(file, blocks, delimiter, sample[0][0])
    a_name = max(names, key=len, default="").encode() if skipped else b""
    for block in blocks:
        plain = None if a_name and a_name in block else splitter.quickly(block, width)
        rows = splitter.carefully(block)
        for table in [plain] if plain else _checked_tables(file, rows, names, width, columns):
            edges = edges_of(file, table, columns, delimiter)
            if konect and konect[1] == b"bip":
                ends = file.two_sided(edges.ends[0::2], edges.ends[1::2])
                ends[0::2], ends[1::2] = ends[: len(ends) // 2], ends[len(ends) // 2 :]
                edges = edges._replace(ends=ends)
            yield edges
    above = sum(bool(re.match(r"[#%][^\s#%]+\s+\S+\s*$", text)) for text in head[:start])
    file.count("skipped_comments", splitter.comments_like_edges + (0 if names else above))
