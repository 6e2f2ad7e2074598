"""`clago finalize`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from clago_stream.cli import options
from clago_stream.cli.results import check_output, deliver
from clago_stream.errors import InputError
from clago_stream.settings import ResultSettings, SearchSettings


def finalize(
    folder: options.CheckpointFolder,
    output: options.Output,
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
    config: options.Config = None,
) -> None:
    """Compute memberships from a checkpoint. Give the graph or the stream too for better ones."""
    wanted = ResultSettings(alpha, min_size, disjoint)
    search = SearchSettings(None, None, resolution, max_memberships, threads)
    has_stream = log is not None or topic is not None
    if graph is not None and has_stream:
        raise InputError("--graph and a stream both give the edges: give one of them")
    check_output(output)

    from clago_stream import fitting
    from clago_stream.graph.read import read_graph
    from clago_stream.stream.address import Address
    from clago_stream.stream.replay import read_stream
    from clago_stream.stream.state import load

    state = load(folder)
    edges = None if graph is None else read_graph(graph)
    if has_stream:
        with closing(Address(log, topic, bootstrap_servers).source()) as source:
            edges = read_stream(source, state.bookmark)
    result = fitting.finalize(state.model, state.table, search, wanted, edges)
    result.summary["stream"] = state.counters
    deliver(result, output)
