"""`clago produce`."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from clago_stream.cli.console import progress
from clago_stream.cli.flags.common import GraphFile
from clago_stream.cli.flags.files import InputFlags
from clago_stream.cli.flags.groups import option, with_flags
from clago_stream.cli.flags.stream import StreamFlags
from clago_stream.errors import InputError
from clago_stream.settings import whole_number
from clago_stream.transport.address import Address

if TYPE_CHECKING:
    from clago_stream.pipeline.edge_producer import EdgeRows
    from clago_stream.pipeline.resume import Held

logger = logging.getLogger(__name__)


def _held(address: Address, start: bytes) -> "Held":
    """With the sink open, the stream exists, and a log is locked and ends cleanly."""
    from clago_stream.pipeline.resume import survey

    with closing(address.source()) as source, progress("Reading the stream") as report:
        return survey(source, report, start)


def _send_edges(rows: "EdgeRows", address: Address, partitions: int | None, resume: bool) -> None:
    from clago_stream.pipeline.edge_producer import MESSAGE_START, produce_edges
    from clago_stream.pipeline.resume import NOTHING, catch_up

    with closing(address.sink(partitions)) as sink:
        values = ((value, 1) for _, value in rows.messages())
        found = catch_up(values, _held(address, MESSAGE_START), sink) if resume else NOTHING
        with progress("Producing") as report:
            sent = produce_edges(rows, sink, report, found)
    order = "in order of time" if len(rows.times) else "with no times (--time names their column)"
    logger.info(f"Sent {sent:,} edges among {len(rows.ids):,} nodes to {sink.name}, {order}.")


@with_flags
def produce(
    graph: GraphFile,
    streams: StreamFlags,
    reading: InputFlags,
    passes: Annotated[int, option("--passes", "Times to send every node.")] = 5,
    seed: Annotated[int, option("--seed", "Seed of the random order.")] = 0,
    partitions: Annotated[
        int | None, option("--partitions", "Partitions of the topic, if it is created.")
    ] = None,
    spill_dir: Annotated[
        Path | None, option("--spill-dir", "Keep the edges in this folder, not in memory.")
    ] = None,
    resume: Annotated[
        bool, option("--resume", "Send only what an earlier run like this one did not.")
    ] = False,
    edges: Annotated[
        bool,
        option("--edges", "Send each row once as a JSON edge, in order of time if it has one."),
    ] = False,
) -> None:
    """Send a graph to a stream as (node, neighbours) records, in random order."""
    from clago_stream.graph.disk import DiskGraph
    from clago_stream.graph.graph import Graph
    from clago_stream.graph.read import read_disk_graph, read_graph
    from clago_stream.pipeline import producer
    from clago_stream.pipeline.resume import FRAME_START, NOTHING, catch_up

    address = streams.address()
    whole_number("passes", passes, 1)
    whole_number("seed", seed, 0)
    if partitions is not None:
        whole_number("partitions", partitions, 1, 2**31 - 1)  # the protocol's field is an int32
        if address.log is not None:
            raise InputError("--partitions needs --topic: a log has only one")
    if edges and spill_dir is not None:
        raise InputError("--edges sorts the rows in memory: leave out --spill-dir")
    if edges:
        from clago_stream.pipeline.edge_producer import EdgeRows

        return _send_edges(EdgeRows.read(graph, reading, seed), address, partitions, resume)
    with ExitStack() as stack:
        # The graph first, so that a bad file creates no log or topic.
        loaded: Graph | DiskGraph
        if spill_dir is None:
            loaded = read_graph(graph, reading)
        else:
            loaded = stack.enter_context(closing(read_disk_graph(graph, spill_dir, reading)))
        sink, found = stack.enter_context(closing(address.sink(partitions))), NOTHING
        if resume:
            found = catch_up(
                producer.packed_frames(loaded, passes, seed), _held(address, FRAME_START), sink
            )
        with progress("Producing") as report:
            sent = producer.produce(loaded, sink, passes, seed, report, found)
    logger.info(
        f"Sent {sent:,} records to {sink.name}: {loaded.node_count:,} nodes and "
        f"{loaded.edge_count:,} edges, {passes} {'pass' if passes == 1 else 'passes'}."
    )
