"""Write a generated graph and its communities."""

import gzip
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from clago_stream.atomic import replacing
from clago_stream.graph.graph import Graph
from clago_stream.model.batch import Indices, Offsets
from clago_stream.model.jit import inlined, kernel
from clago_stream.output.files import write_communities

_ARCS_AT_ONCE = 1 << 20  # about 7 MB of text
_LONGEST_LINE = 22  # two 32-bit numbers and their separators
_ZERO, _SPACE, _NEWLINE = b"0 \n"


@inlined
def _put(text: NDArray[np.uint8], start: Any, number: Any, separator: int) -> Any:
    end, limit = start + 1, 10
    while number >= limit:
        end, limit = end + 1, limit * 10
    rest = np.uint64(number)
    for place in range(end - 1, start - 1, -1):
        text[place] = np.uint64(_ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
    text[end] = separator
    return end + 1


@kernel
def _lines(first: int, starts: Offsets, neighbours: Indices, text: NDArray[np.uint8]) -> int:
    """Format the edges to higher nodes, for the rows from node `first`. Return the length."""
    length = 0
    for row in range(len(starts) - 1):
        for arc in range(starts[row], starts[row + 1]):
            if neighbours[arc] > first + row:
                length = _put(text, length, first + row, _SPACE)
                length = _put(text, length, neighbours[arc], _NEWLINE)
    return length


def _write_edges(path: Path, graph: Graph, report: Callable[[int, int], None]) -> None:
    # No name and no time in the header, so that equal graphs give equal bytes.
    with path.open("wb") as file, gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        first = 0
        while first < graph.node_count:
            end = int(np.searchsorted(graph.starts, graph.starts[first] + _ARCS_AT_ONCE))
            starts = graph.starts[first : end + 1]
            text = np.empty((starts[-1] - starts[0]) * _LONGEST_LINE, np.uint8)
            packed.write(text[: _lines(first, starts, graph.neighbours, text)].data)
            first += len(starts) - 1
            report(first, graph.node_count)


def write_benchmark(
    prefix: Path,
    graph: Graph,
    truth: csr_array,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[Path, Path]:
    """Write PREFIX.edges.gz and PREFIX.cmty, both or neither. A node's id is its index."""
    paths = Path(f"{prefix}.edges.gz"), Path(f"{prefix}.cmty")
    with replacing(paths) as (edges, communities):
        _write_edges(edges, graph, report)
        write_communities(communities, np.arange(graph.node_count), truth)
    return paths
