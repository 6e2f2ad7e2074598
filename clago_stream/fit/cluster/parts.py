"""What runs on a worker before a fit: reading a part of the edges, and dealing it out by node."""

from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.fit.replay import (
    Bookmark,
    Survey,
    graph_of,
    in_order,
    keep_latest,
    latest_edges,
    survey,
)
from clago_stream.graph.arcs import arcs_of, records_of
from clago_stream.graph.builder import build_graph, sorted_ids
from clago_stream.graph.formats.reading import Agreed, agree
from clago_stream.graph.graph import Graph
from clago_stream.graph.read import read_edges
from clago_stream.graph.spill import node_hashes
from clago_stream.model.batch import Batch, Indices
from clago_stream.records.node_table import NodeTable
from clago_stream.settings import ReadOptions
from clago_stream.transport.address import Address

Ids = NDArray[Any]

_AGREED = "agreed"  # a note that lasts only until the outline is taken


class Share(NamedTuple):
    """One reader's share of an input that `ways` readers all pass through."""

    way: int
    ways: int


class Outline(NamedTuple):
    """All that the client learns of a part."""

    arcs: int
    weighted: bool
    notes: dict[str, Any]
    agreed: Agreed


def read_files(paths: Sequence[Path], options: ReadOptions, share: Share) -> Graph:
    """Compressed or quoted text cannot be entered midway, so sharers parse all and keep a part."""
    notes: dict[str, Any] = {}
    agreed: Agreed = {}
    blocks = (block for path in paths for block in read_edges(path, notes, options, agreed=agreed))
    graph = build_graph(islice(blocks, share.way, None, share.ways), options.adds_repeats)
    graph.notes.update({} if share.way else notes | {_AGREED: agreed})
    return graph


def ids_of(part: Graph | Survey) -> Ids:
    return part.ids


def outline(part: Graph) -> Outline:
    notes = dict(part.notes)
    agreed = notes.pop(_AGREED, {})
    return Outline(len(part.neighbours), len(part.weights) > 0, notes, agreed)


def check_columns(outlines: Sequence[Outline]) -> None:
    """Each worker chose the columns of its own parts."""
    agreed: Agreed = {}
    for each in outlines:
        for layout, (ends, part) in each.agreed.items():
            agree(agreed, layout, ends, part)


def _table_of(*parts: Ids) -> NodeTable:
    table = NodeTable()
    for ids in parts:
        table.index(ids)
    return table


def all_ids(*parts: Ids) -> Ids:
    """In the order that one machine gives the nodes of a file."""
    return sorted_ids(_table_of(*parts).ids())[0]


def survey_stream(address: Address, bookmark: Bookmark) -> Survey:
    with closing(address.source()) as source:
        return survey(source, bookmark, address.messages)


def join_surveys(*surveys: Survey) -> Survey:
    table = _table_of(*(found.ids for found in surveys))
    latest = np.zeros((len(table), 2), np.int64)
    for found in surveys:
        keep_latest(latest, table.find(found.ids), found.latest)
    return in_order(table.ids(), latest, any(found.weighted for found in surveys))


def read_stream(address: Address, bookmark: Bookmark, found: Survey, share: Share) -> Graph:
    """The records in the bookmark's partitions that are their node's latest in the whole stream."""
    is_own = np.arange(len(found.ids)) % share.ways == share.way
    own = found._replace(latest=np.where(is_own[:, None], found.latest, 0))
    with closing(address.source()) as source:
        return graph_of(found.ids, latest_edges(source, bookmark, own, address.messages))


def numbers(part: Graph, ids: Ids) -> Indices:
    """Each of the part's nodes' number in the whole graph."""
    return _table_of(ids).find(part.ids)


def _block_of(nodes: Indices, blocks: int) -> NDArray[np.uint32]:
    return node_hashes(nodes) % np.uint32(blocks)


def deal(part: Graph, numbered: Indices, block: int, blocks: int) -> Batch:
    """What the part knows of one block's records."""
    nodes, starts, neighbours, weights = part.take(
        np.flatnonzero(_block_of(numbered, blocks) == block).astype(np.int32)
    )
    return Batch(numbered[nodes], starts, numbered[neighbours], weights)


def assemble(adding: bool, *pieces: Batch) -> Batch:
    """A block's whole records, from every part's piece of them."""
    filled = [piece for piece in pieces if len(piece.neighbours)] or pieces[:1]
    nodes = np.unique(np.concatenate([piece.nodes for piece in pieces]))
    return records_of(nodes, np.concatenate(list(map(arcs_of, filled))), adding)
