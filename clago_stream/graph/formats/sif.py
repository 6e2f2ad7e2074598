"""Cytoscape's SIF: `node relation neighbour ...`, or a node alone."""

from collections.abc import Iterator
from itertools import chain

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.adjacency import listed_edges
from clago_stream.graph.formats.names import named_ends
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.rows import BLANKS, is_comment, words


def _rows(file: Reading) -> Iterator[list[str]]:
    """If the file has tabs, only they part the names."""
    mark = file.options.delimiter or ("\t" if b"\t" in file.head else BLANKS)
    for number, line in file.lines():
        if is_comment(line, BLANKS):
            continue
        cells = words(line) if mark == BLANKS else [cell.strip() for cell in line.split(mark)]
        cells = list(filter(None, cells))
        if len(cells) == 2:
            advice = "if these are two ids, give --format edges"
            raise file.error(f"SIF needs a node, a relation and a neighbour: {advice}", number)
        if cells:
            yield cells


def read_sif(file: Reading) -> Iterator[EdgeBlock]:
    rows = _rows(file)
    first = next(rows, [])
    file.remark("relations not told apart")
    has_header = file.options.header
    if has_header is None:
        has_header = (0, 2) in named_ends(first) and min(map(len, first)) > 2
    if not has_header:
        return listed_edges(file, (row[:1] + row[2:] for row in chain([first], rows)))
    # Pathway Commons' extended SIF has a header, and evidence after the third column.
    return listed_edges(file, (row[:1] + row[2:3] for row in rows))
