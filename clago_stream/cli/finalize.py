"""`clago finalize`."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from clago_stream.cli import options
from clago_stream.cli.console import progress
from clago_stream.cli.results import check_output, deliver, output_settings
from clago_stream.errors import InputError
from clago_stream.settings import DETECT, ReadOptions, ResultSettings, SearchSettings

if TYPE_CHECKING:
    from clago_stream.results import Result
    from clago_stream.stream.kafka_sink import KafkaSink

logger = logging.getLogger(__name__)


def _publish(result: "Result", sink: "KafkaSink") -> None:
    from clago_stream.output.files import renumbered
    from clago_stream.stream.publish import publish

    with progress("Publishing") as report:
        publish(result.ids, renumbered(result.memberships, result.community_ids), sink, report)
    logger.info(
        f"Published {len(result.ids):,} nodes in {result.summary['communities']:,} "
        f"communities to {sink.name}."
    )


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
    spill_dir: options.SpillDir = None,
    scheduler: options.Scheduler = None,
    resume_dir: options.ResumeDir = None,
    export: options.Export = None,
    exact_ids: options.ExactIds = False,
    reading: ReadOptions = DETECT,
    config: options.Config = None,
) -> None:
    """Compute memberships from a checkpoint. Give the graph or the stream too for better ones."""
    wanted = ResultSettings(alpha, min_size, disjoint)
    search = SearchSettings(None, None, resolution, max_memberships, threads)
    has_stream = log is not None or topic is not None
    if graph is not None and has_stream:
        raise InputError("--graph and a stream both give the edges: give one of them")
    if graph is None and not has_stream and (spill_dir or scheduler or resume_dir):
        raise InputError("--spill-dir, --scheduler and --resume-dir need --graph or a stream")
    if output is None and output_topic is None:
        raise InputError("the result has nowhere to go: give -o FOLDER or --output-topic NAME")
    if output_topic is not None and not bootstrap_servers:
        raise InputError(f"--output-topic {output_topic} needs --bootstrap-servers HOST:PORT")
    files = output_settings(export, exact_ids)
    if output is not None:
        check_output(output)
    elif files.exports:
        raise InputError("--export writes files: give -o FOLDER")

    from clago_stream import fitting
    from clago_stream.edges import Keeping
    from clago_stream.resume import saved_passes
    from clago_stream.stream.state import State, read_state

    keeping = Keeping(spill_dir, scheduler)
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
            keeping.check(state.model.settings, search, resume_dir)
            saved, edges = stack.enter_context(saved_passes(resume_dir)), None
            if graph is not None:
                edges = stack.enter_context(keeping.file(graph, reading))
            elif has_stream:
                stream = options.address(log, topic, bootstrap_servers, config)
                edges = stack.enter_context(keeping.stream(stream, state.bookmark))
            with progress("Finalizing") as report:
                watch = fitting.Watch(report, saved)
                result = fitting.finalize(state.model, state.table, search, wanted, edges, watch)
        else:
            if graph is not None or has_stream:
                given = "the stream" if has_stream else "--graph"
                logger.info(f"A live checkpoint holds its graph, so {given} is not read.")
            if search != SearchSettings(threads=threads):
                logger.warning("a live checkpoint keeps its own --resolution and --max-memberships")
            result, edges = state.result(wanted), None
        result.summary["stream"] = state.counters
        if output is not None:
            deliver(result, output, files, edges)
        if sink is not None:
            _publish(result, sink)
