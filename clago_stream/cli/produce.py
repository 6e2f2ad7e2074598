"""`clago produce`."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from clago_stream.cli.console import progress
from clago_stream.cli.flags.common import GraphFile
from clago_stream.cli.flags.files import InputFlags
from clago_stream.cli.flags.groups import option, with_flags
from clago_stream.cli.flags.stream import StreamFlags
from clago_stream.errors import InputError
from clago_stream.settings import whole_number

logger = logging.getLogger(__name__)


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
) -> None:
    """Send a graph to a stream as (node, neighbours) records, in random order."""
    from clago_stream.graph.disk import DiskGraph
    from clago_stream.graph.graph import Graph
    from clago_stream.graph.read import read_disk_graph, read_graph
    from clago_stream.pipeline import producer
    from clago_stream.pipeline.resume import NOTHING, catch_up, survey

    address = streams.address()
    whole_number("passes", passes, 1)
    whole_number("seed", seed, 0)
    if partitions is not None:
        whole_number("partitions", partitions, 1, 2**31 - 1)  # the protocol's field is an int32
        if address.log is not None:
            raise InputError("--partitions needs --topic: a log has only one")
    with ExitStack() as stack:
        # The graph first, so that a bad file creates no log or topic.
        loaded: Graph | DiskGraph
        if spill_dir is None:
            loaded = read_graph(graph, reading)
        else:
            loaded = stack.enter_context(closing(read_disk_graph(graph, spill_dir, reading)))
        sink, found = stack.enter_context(closing(address.sink(partitions))), NOTHING
        if resume:  # with the sink open, the stream exists, and a log is locked and ends cleanly
            with closing(address.source()) as source, progress("Reading the stream") as report:
                held = survey(source, report)
            found = catch_up(producer.packed_frames(loaded, passes, seed), held, sink)
        with progress("Producing") as report:
            sent = producer.produce(loaded, sink, passes, seed, report, found)
    logger.info(
        f"Sent {sent:,} records to {sink.name}: {loaded.node_count:,} nodes and "
        f"{loaded.edge_count:,} edges, {passes} {'pass' if passes == 1 else 'passes'}."
    )
