"""Read a stream again, as far as a checkpoint, to get the graph that it describes."""

import time
from array import array
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import Unavailable
from clago_stream.graph.builder import sorted_ids
from clago_stream.graph.disk import DiskGraph
from clago_stream.graph.graph import Graph
from clago_stream.graph.spill import Spill
from clago_stream.model.adjacency import Adjacency, take
from clago_stream.model.arrays import with_room
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.jit import kernel
from clago_stream.model.summaries import supersedes
from clago_stream.records.decoder import Decoded, Decoder, record_stamps
from clago_stream.records.message import Message
from clago_stream.records.message_reader import MessageReader
from clago_stream.records.node_table import NodeTable
from clago_stream.records.parts import Assembler
from clago_stream.records.patience import FIRST_PAUSE_SECONDS, Patience
from clago_stream.records.settings import USUAL, MessageSettings
from clago_stream.transport.source import Source

Bookmark = Mapping[str, Any]
Origins = NDArray[np.int64]  # a row for each record: the stamp and the offset of its message

POLL_SECONDS = 0.5


def _decoded(
    source: Source, bookmark: Bookmark | None, table: NodeTable, settings: MessageSettings
) -> Iterator[tuple[list[Message], Decoded]]:
    source.seek(None)
    source.stop_at(bookmark)  # refuses another stream
    assembler, decoder = Assembler(), Decoder(table, MessageReader(settings))
    messages: list[Message] = []
    patience = Patience()
    while messages or not source.finished():
        messages = messages or assembler.join(source.poll(POLL_SECONDS))
        while not patience.is_due():
            time.sleep(FIRST_PAUSE_SECONDS)
        try:
            decoded = decoder.decode(messages)
        except Unavailable as error:
            patience.failed(error)
        else:
            patience.succeeded()
            yield messages, decoded
            messages = []


def batches(source: Source, bookmark: Bookmark | None, table: NodeTable) -> Iterator[Batch]:
    """The records up to the bookmark, or the end. Bad messages are passed over."""
    return (decoded.batch for _, decoded in _decoded(source, bookmark, table, USUAL))


def _stamped(
    source: Source, bookmark: Bookmark, table: NodeTable, settings: MessageSettings
) -> Iterator[tuple[Decoded, Origins]]:
    """An edge replaces nothing, so it gets no stamp."""
    for messages, decoded in _decoded(source, bookmark, table, settings):
        counts = decoded.record_counts
        offsets = np.repeat(np.array([each.offset for each in messages], np.int64), counts)
        stamps = np.where(decoded.is_edge, 0, record_stamps(messages, counts))
        yield decoded, np.column_stack([stamps, offsets])


@kernel
def keep_latest(latest: Origins, nodes: Indices, origins: Origins) -> None:
    """By the rule of the summaries, so that both ways to finalize see one graph."""
    for record, node in enumerate(nodes):
        if origins[record, 0] and supersedes(origins[record, 0], latest[node, 0]):
            latest[node, 0], latest[node, 1] = origins[record, 0], origins[record, 1]


class Survey(NamedTuple):
    """By node, its id and the origin of its latest record, or zeros."""

    ids: NDArray[Any]
    latest: Origins
    weighted: bool


def in_order(ids: NDArray[Any], latest: Origins, weighted: bool) -> Survey:
    """Partitions arrive in no fixed order, yet every reading must number the nodes alike."""
    _, order = sorted_ids(ids)
    return Survey(ids[order], latest[order], weighted)


def survey(source: Source, bookmark: Bookmark, settings: MessageSettings) -> Survey:
    """The first reading."""
    table, latest, weighted = NodeTable(), np.zeros((0, 2), np.int64), False
    for decoded, origins in _stamped(source, bookmark, table, settings):
        batch = decoded.batch
        latest = with_room(latest, len(table))
        keep_latest(latest, batch.nodes, origins)
        weighted |= len(batch.weights) > 0
    return in_order(table.ids(), latest, weighted)


def latest_edges(
    source: Source, bookmark: Bookmark, found: Survey, settings: MessageSettings
) -> Iterator[tuple[Indices, Indices, Weights]]:
    """The second reading: the arcs of each node's latest record, and of every edge message."""
    table = NodeTable()
    table.index(found.ids)
    for decoded, origins in _stamped(source, bookmark, table, settings):
        batch = decoded.batch
        is_latest = (found.latest[batch.nodes] == origins).all(axis=1) & ~decoded.is_edge
        backwards = np.flatnonzero(is_latest)[::-1].astype(np.int32)
        _, lasts = np.unique(batch.nodes[backwards], return_index=True)  # within one message
        kept = np.append(backwards[lasts], np.flatnonzero(decoded.is_edge)).astype(np.int32)
        nodes, starts, targets, weights = take(Adjacency.of(batch), kept)
        if found.weighted and not len(weights):
            weights = np.ones(len(targets))
        yield np.repeat(nodes, np.diff(starts)), targets, weights


def graph_of(ids: NDArray[Any], edges: Iterable[tuple[Indices, Indices, Weights]]) -> Graph:
    sources, targets, weights = array("i"), array("i"), array("d")  # these grow in place
    for block in edges:
        sources.frombytes(block[0].tobytes())
        targets.frombytes(block[1].tobytes())
        weights.frombytes(block[2].tobytes())
    graph = Graph.from_edges(ids, sources, targets, weights)
    graph.notes.clear()  # both ends list an edge: that is no repeat
    return graph


def read_stream(source: Source, bookmark: Bookmark, settings: MessageSettings) -> Graph:
    """A node's latest record gives its edges. An edge counts if either end lists it."""
    found = survey(source, bookmark, settings)
    return graph_of(found.ids, latest_edges(source, bookmark, found, settings))


def spill_stream(
    source: Source, bookmark: Bookmark, settings: MessageSettings, folder: Path
) -> DiskGraph:
    """As `read_stream`, with the edges in temporary files in `folder`. The caller closes it."""
    with closing(Spill(folder)) as spill:
        found = survey(source, bookmark, settings)
        for edges in latest_edges(source, bookmark, found, settings):
            spill.add(*edges)
        graph = spill.finish(found.ids)
    graph.notes.clear()
    return graph
