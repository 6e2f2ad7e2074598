"""`clago produce`."""

import logging
from contextlib import closing
from typing import Annotated

from clago_stream.cli import options
from clago_stream.cli.console import progress
from clago_stream.settings import whole_number

logger = logging.getLogger(__name__)


def produce(
    graph: options.GraphFile,
    log: options.Log = None,
    topic: options.Topic = None,
    bootstrap_servers: options.BootstrapServers = None,
    passes: Annotated[int, options.option("--passes", "Times to send every node.")] = 5,
    seed: Annotated[int, options.option("--seed", "Seed of the random order.")] = 0,
    config: options.Config = None,
) -> None:
    """Send a graph to a stream as (node, neighbours) records, in random order."""
    from clago_stream.graph.read import read_graph
    from clago_stream.stream import producer
    from clago_stream.stream.address import Address

    address = Address(log, topic, bootstrap_servers)
    whole_number("passes", passes, 1)
    whole_number("seed", seed, 0)
    loaded = read_graph(graph)  # first, so that a bad file creates no log or topic
    with closing(address.sink()) as sink, progress("Producing") as report:
        sent = producer.produce(loaded, sink, passes, seed, report)
    logger.info(
        f"Sent {sent:,} records to {sink.name}: {loaded.node_count:,} nodes and "
        f"{loaded.edge_count:,} edges, {passes} {'pass' if passes == 1 else 'passes'}."
    )
