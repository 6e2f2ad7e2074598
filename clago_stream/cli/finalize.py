"""`clago finalize`."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from clago_stream.cli import options
from clago_stream.cli.console import progress
from clago_stream.cli.results import check_output, deliver
from clago_stream.errors import InputError
from clago_stream.settings import DETECT, ReadOptions, ResultSettings, SearchSettings

logger = logging.getLogger(__name__)


def finalize(
    folder: options.CheckpointFolder,
    output: Annotated[
        Path | None, options.option("--output", "Folder for the result files.", "-o")
    ] = None,
    output_topic: Annotated[
        str | None, options.option("--output-topic", "Topic for memberships, keyed by node.")
    ] = None,
    graph: Annotated[
        Path | None, options.option("--graph", "The graph file, for a better result.")
    ] = None,
    log: options.Log = None,
    topic: options.Topic = None,
    bootstrap_servers: options.BootstrapServers = None,
    alpha: options.Alpha = None,
    min_size: options.MinSize = None,
    disjoint: options.Disjoint = False,
    resolution: options.Resolution = SearchSettings.resolution,
    max_memberships: options.MaxMemberships = SearchSettings.max_memberships,
    threads: options.Threads = None,
    reading: ReadOptions = DETECT,
    config: options.Config = None,
) -> None:
    """Compute memberships from a checkpoint. Give the graph or the stream too for better ones."""
    wanted = ResultSettings(alpha, min_size, disjoint)
    search = SearchSettings(None, None, resolution, max_memberships, threads)
    has_stream = log is not None or topic is not None
    if graph is not None and has_stream:
        raise InputError("--graph and a stream both give the edges: give one of them")
    if output is None and output_topic is None:
        raise InputError("the result has nowhere to go: give -o FOLDER or --output-topic NAME")
    if output_topic is not None and not bootstrap_servers:
        raise InputError(f"--output-topic {output_topic} needs --bootstrap-servers HOST:PORT")
    if output is not None:
        check_output(output)

    from clago_stream import fitting
    from clago_stream.graph.read import read_graph
    from clago_stream.output.files import renumbered
    from clago_stream.stream.publish import publish
    from clago_stream.stream.replay import read_stream
    from clago_stream.stream.state import State, read_state

    state = read_state(folder, search.threads)
    if output_topic is not None and output_topic == state.bookmark.get("topic"):
        raise InputError(f"--output-topic {output_topic} holds the records: choose another topic")
    with ExitStack() as stack:
        sink = None
        if output_topic is not None:  # now, so that a wrong address does not cost a whole fit
            from clago_stream.stream.kafka_sink import KafkaSink

            settings = options.client_settings(config)
            sink = KafkaSink(output_topic, bootstrap_servers or "", settings, compacted=True)
            stack.callback(sink.close)
        if isinstance(state, State):
            edges = None if graph is None else read_graph(graph, reading)
            if has_stream:
                stream = options.address(log, topic, bootstrap_servers, config)
                with closing(stream.source()) as source:
                    edges = read_stream(source, state.bookmark)
            result = fitting.finalize(state.model, state.table, search, wanted, edges)
        else:
            if graph is not None or has_stream:
                given = "the stream" if has_stream else "--graph"
                logger.info(f"A live checkpoint holds its graph, so {given} is not read.")
            if search != SearchSettings(threads=threads):
                logger.warning("a live checkpoint keeps its own --resolution and --max-memberships")
            result = state.result(wanted)
        result.summary["stream"] = state.counters
        if output is not None:
            deliver(result, output)
        if sink is not None:
            with progress("Publishing") as report:
                publish(
                    result.ids, renumbered(result.memberships, result.community_ids), sink, report
                )
            logger.info(
                f"Published {len(result.ids):,} nodes in {result.summary['communities']:,} "
                f"communities to {sink.name}."
            )
