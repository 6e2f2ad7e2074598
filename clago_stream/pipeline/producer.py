"""Send a graph as (node, neighbours) records, in random order."""

from collections.abc import Callable, Container, Iterator
from itertools import compress, count
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from clago_stream.graph.disk import DiskGraph
from clago_stream.graph.graph import Graph
from clago_stream.model.batch import UNWEIGHTED, Batch, Indices
from clago_stream.pipeline.resume import NOTHING, Found
from clago_stream.records.frame import pack
from clago_stream.records.parts import split
from clago_stream.records.records import Integers, Records, check_degree, check_ids
from clago_stream.settings import whole_number
from clago_stream.transport.source import Sink

FRAME_BYTES = 256 * 1024  # a quarter of Kafka's default limit; its cost per message is then small


def _in_id_order(graph: Graph) -> Graph:
    """Renumber so that integer ids rise along each row, which spares consumers a repeat check."""
    if graph.ids.dtype == object or (graph.ids[1:] > graph.ids[:-1]).all():
        return graph
    order = np.argsort(graph.ids).astype(np.int32)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    _, starts, neighbours, weights = graph.take(order)
    neighbours = rank[neighbours]
    values = weights if len(weights) else np.ones(len(neighbours), np.bool_)
    # With 64-bit row starts scipy would widen the neighbours too.
    rows = starts.astype(np.int32) if len(neighbours) < 2**31 else starts
    matrix = csr_array((values, neighbours, rows), shape=(len(order), len(order)))
    matrix.sort_indices()
    neighbours = matrix.indices.astype(np.int32, copy=False)
    return Graph(graph.ids[order], starts, neighbours, matrix.data if len(weights) else UNWEIGHTED)


def _record_bytes(ids: NDArray[Any], degrees: Integers, weighted: bool) -> Integers:
    """Each record's size in a frame: at most that for integer ids, about that for names."""
    if ids.dtype == object:
        lengths = [len(str(name).encode()) for name in ids]
        id_bytes = 6 + int(np.average(lengths, weights=degrees + 1))  # its place, and a header
    else:
        id_bytes = 4 if ids.min() >= -(2**31) and ids.max() < 2**31 else 8
    return 4 + id_bytes + degrees * (id_bytes + (8 if weighted else 0))


def _frames(order: Indices, record_bytes: Integers) -> Iterator[Indices]:
    """Cut `order` into runs that fit a frame. A record that is too big goes alone."""
    before = np.concatenate(([0], record_bytes[order].cumsum()))
    first = 0
    while first < len(order):
        last = max(first + 1, int(before.searchsorted(before[first] + FRAME_BYTES, "right")) - 1)
        yield order[first:last]
        first = last


def _take_each(graph: Graph | DiskGraph, frames: list[Indices]) -> Iterator[Batch]:
    return graph.take_each(frames) if isinstance(graph, DiskGraph) else map(graph.take, frames)


def _records(batch: Batch, ids: NDArray[Any]) -> Records:
    degrees = np.diff(batch.starts)
    nodes = np.insert(batch.neighbours, batch.starts[:-1], batch.nodes)
    if ids.dtype != object:
        return Records(degrees, ids.take(nodes), batch.weights)
    distinct, first_use, places = np.unique(nodes, return_index=True, return_inverse=True)
    by_first_use = np.argsort(first_use)
    rank = np.empty_like(by_first_use)
    rank[by_first_use] = np.arange(len(distinct))
    return Records(degrees, rank[places], batch.weights, ids[distinct[by_first_use]].tolist())


def packed_frames(
    graph: Graph | DiskGraph, passes: int, seed: int, skipped: Container[int] = ()
) -> Iterator[tuple[bytes, int]]:
    """Each frame whose number is not `skipped`, with its record count.

    They hold every node once a pass, each pass in a new order. That order depends only on the
    seed and the ids, not on where the graph is held.
    """
    whole_number("passes", passes, 1)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    if not graph.node_count:
        return
    if isinstance(graph, DiskGraph):
        degrees, weighted = graph.degrees, graph.weighted
    else:
        graph = _in_id_order(graph)
        degrees, weighted = np.diff(graph.starts), len(graph.weights) > 0
    # What a consumer would reject is refused before anything is sent.
    check_degree(int(degrees.max()))
    if graph.ids.dtype == object:
        check_ids(graph.ids.tolist())

    record_bytes = _record_bytes(graph.ids, degrees, weighted)
    numbers = count()
    for _ in range(passes):
        frames = list(_frames(random.permutation(graph.node_count).astype(np.int32), record_bytes))
        wanted = [next(numbers) not in skipped for _ in frames]
        if any(wanted):  # a graph on disk gives only whole passes
            for batch in compress(_take_each(graph, frames), wanted):
                yield pack(_records(batch, graph.ids)), len(batch.nodes)


def produce(
    graph: Graph | DiskGraph,
    sink: Sink,
    passes: int,
    seed: int,
    report: Callable[[int, int | None], None] | None = None,
    found: Found = NOTHING,
) -> int:
    """Send the frames that were not `found` on the stream, and return the records added to it.

    `report(done, total)` is called after each frame. The caller closes the sink.
    """
    done = found.records
    for frame, records in packed_frames(graph, passes, seed, found.numbers):
        for number, value in enumerate(split(frame)):
            sink.send(value, same_partition=number > 0)
        done += records
        if report:
            report(done, graph.node_count * passes)
    return graph.node_count * passes - found.records
