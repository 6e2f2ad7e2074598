"""Results for other tools: Parquet for data frames, and GraphML for Gephi."""

import logging
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from clago_stream.graph.disk import DiskGraph
from clago_stream.graph.graph import Graph
from clago_stream.output.escape import changes_in_xml, protected, xml_text

_NODES_AT_ONCE = 1 << 16  # a row group of a few megabytes
_ARCS_AT_ONCE = 1 << 16  # a few megabytes, even as Python objects

# Gephi takes the keys called `label` and `weight` as its own.
_HEAD = """\
<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="label" for="node" attr.name="label" attr.type="string"/>
<key id="community" for="node" attr.name="community" attr.type="int"/>
<key id="communities" for="node" attr.name="communities" attr.type="string"/>
<key id="gamma" for="node" attr.name="gamma" attr.type="string"/>
<key id="weight" for="edge" attr.name="weight" attr.type="double"/>
<graph edgedefault="undirected">
"""
_NODE = (
    '<node id="{0}"><data key="label">{0}</data><data key="community">{1}</data>'
    '<data key="communities">{2}</data><data key="gamma">{3}</data></node>\n'
)
_UNPLACED_NODE = (
    '<node id="{0}"><data key="label">{0}</data><data key="community">-1</data></node>\n'
)
_EDGE = '<edge source="%s" target="%s"/>\n'
_WEIGHTED_EDGE = '<edge source="%s" target="%s"><data key="weight">%r</data></edge>\n'

logger = logging.getLogger(__name__)


def _parts(ids: NDArray[Any], memberships: csr_array) -> Iterator[tuple[NDArray[Any], csr_array]]:
    for start in range(0, len(ids), _NODES_AT_ONCE):
        yield ids[start : start + _NODES_AT_ONCE], memberships[start : start + _NODES_AT_ONCE]


def _utf8(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def write_parquet(path: Path, ids: NDArray[Any], memberships: csr_array) -> None:
    """The rows of `memberships.csv`, with nulls for a node that has no community."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    node_type = pa.from_numpy_dtype(ids.dtype) if ids.dtype.kind in "iu" else pa.string()
    schema = pa.schema({"node": node_type, "community": pa.int64(), "gamma": pa.float64()})
    with path.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        for names, rows in _parts(ids, memberships):
            counts = np.diff(rows.indptr)
            nodes = np.repeat(np.arange(len(names)), np.maximum(counts, 1))
            placed = counts[nodes] > 0
            entries = pa.array(np.cumsum(placed) - 1, mask=~placed)
            shares = [pa.array(values).take(entries) for values in (rows.indices, rows.data)]
            columns = [pa.array(protected(names, _utf8)[nodes], node_type), *shares]
            writer.write_table(pa.table(columns, names=schema.names).cast(schema))


def _nodes(names: NDArray[Any], rows: csr_array) -> Iterator[str]:
    """A node's communities are listed from the largest share down, so the first is its main one."""
    owners = np.repeat(np.arange(len(names)), np.diff(rows.indptr))
    order = np.lexsort((-rows.data, owners))
    communities = list(map(str, rows.indices[order].tolist()))
    shares = [f"{share:.9g}" for share in rows.data[order].tolist()]
    for name, (first, end) in zip(names.tolist(), pairwise(rows.indptr.tolist()), strict=True):
        if first == end:
            yield _UNPLACED_NODE.format(name)
        else:
            lists = " ".join(communities[first:end]), " ".join(shares[first:end])
            yield _NODE.format(name, communities[first], *lists)


def _edges(names: NDArray[Any], graph: Graph | DiskGraph) -> Iterator[str]:
    for batch in [graph.batch()] if isinstance(graph, Graph) else graph.blocks():
        for start in range(0, len(batch.neighbours), _ARCS_AT_ONCE):
            arcs = np.arange(start, min(start + _ARCS_AT_ONCE, len(batch.neighbours)))
            sources = batch.nodes[batch.starts.searchsorted(arcs, "right") - 1]
            once = sources < batch.neighbours[arcs]
            arcs, template = arcs[once], _EDGE
            columns = [names[sources[once]], names[batch.neighbours[arcs]]]
            if len(batch.weights):
                columns, template = [*columns, batch.weights[arcs]], _WEIGHTED_EDGE
            cells = np.column_stack([column.astype(object) for column in columns])
            yield template * len(arcs) % tuple(cells.ravel().tolist())


def write_graphml(path: Path, ids: NDArray[Any], memberships: csr_array, graph: object) -> None:
    """With the edges of `graph`, whose nodes are `ids`, if this process holds them."""
    names = protected(ids, xml_text)
    if names is not ids and (changed := sum(map(changes_in_xml, map(str, ids.tolist())))):
        logger.warning(f"ids written with \\uXXXX escapes, which XML needs: {changed:,}")
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(_HEAD)
        for part in _parts(names, memberships):
            file.writelines(_nodes(*part))
        if isinstance(graph, Graph | DiskGraph):
            file.writelines(_edges(names, graph))
        else:
            logger.warning(
                "the GraphML file has nodes only: edges are written when a graph file or a "
                "stream is fitted in memory or with --spill-dir"
            )
        file.write("</graph>\n</graphml>\n")
