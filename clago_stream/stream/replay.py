"""Read a stream again, as far as a checkpoint, to get the graph that it describes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from clago_stream.graph.graph import Graph
from clago_stream.graph.node_table import NodeTable
from clago_stream.model.arrays import with_room
from clago_stream.model.batch import Batch, Indices
from clago_stream.stream.codec import Assembler, Decoder
from clago_stream.stream.source import Source

POLL_SECONDS = 0.5


def batches(
    source: Source, bookmark: Mapping[str, Any] | None, table: NodeTable
) -> Iterator[Batch]:
    """The records up to the bookmark, or the end. Bad messages are passed over."""
    source.seek(bookmark)  # refuses another stream
    source.seek(None)
    source.stop_at(bookmark)
    assembler, decoder = Assembler(), Decoder(table)
    while not source.finished():
        yield decoder.decode(assembler.join(source.poll(POLL_SECONDS))).batch


def _latest_batches(stream: Iterator[Batch], table: NodeTable) -> list[tuple[Batch, Indices]]:
    """Each batch that holds some node's latest record, with a mask of those records."""
    kept: dict[int, Batch] = {}  # by the number of the batch's first record
    latest, records, pruned_at = np.zeros(0, np.int64), 0, 0

    def is_latest(first: int) -> Any:
        return latest[kept[first].nodes] == first + np.arange(len(kept[first].nodes))

    for batch in stream:
        latest = with_room(latest, len(table))
        np.maximum.at(latest, batch.nodes, records + np.arange(len(batch.nodes)))
        kept[records] = batch
        records += len(batch.nodes)
        if records - pruned_at > len(table):
            kept, pruned_at = {at: kept[at] for at in kept if is_latest(at).any()}, records
    return [(batch, is_latest(first)) for first, batch in kept.items()]


def read_stream(source: Source, bookmark: Mapping[str, Any]) -> Graph:
    """A node's latest record gives its edges. An edge counts if either end lists it."""
    table = NodeTable()
    parts = _latest_batches(batches(source, bookmark, table), table)
    weighted = any(len(batch.weights) for batch, _ in parts)
    sources, targets, weights = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)], [np.zeros(0)]
    while parts:
        batch, latest = parts.pop()
        degrees = np.diff(batch.starts)
        arcs = np.repeat(latest, degrees)
        sources.append(np.repeat(batch.nodes[latest], degrees[latest]))
        targets.append(batch.neighbours[arcs])
        if weighted:
            weights.append(batch.weights[arcs] if len(batch.weights) else np.ones(arcs.sum()))
    graph = Graph.from_edges(
        table.ids(), np.concatenate(sources), np.concatenate(targets), np.concatenate(weights)
    )
    graph.notes.clear()  # both ends list an edge: that is no repeat
    return graph
