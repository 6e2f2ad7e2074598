"""`clago finalize`."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from clago_stream.cli.console import progress
from clago_stream.cli.flags.common import CheckpointFolder, PreviousResult
from clago_stream.cli.flags.files import FileFlags, GraphInputFlags
from clago_stream.cli.flags.fit import ResultFlags, ScaleFlags, SearchFlags
from clago_stream.cli.flags.groups import option, with_flags
from clago_stream.cli.flags.messages import MessageFlags
from clago_stream.cli.flags.stream import StreamFlags
from clago_stream.cli.results import check_output, deliver
from clago_stream.errors import InputError
from clago_stream.settings import (
    FitSettings,
    SearchSettings,
    StorageSettings,
)

if TYPE_CHECKING:
    from clago_stream.fit.results import Result
    from clago_stream.transport.kafka.sink import KafkaSink

logger = logging.getLogger(__name__)


def _publish(result: "Result", sink: "KafkaSink") -> None:
    from clago_stream.output.files import renumbered
    from clago_stream.pipeline.publish import publish

    with progress("Publishing") as report:
        publish(result.ids, renumbered(result.memberships, result.community_ids), sink, report)
    logger.info(
        f"Published {len(result.ids):,} nodes in {result.summary['communities']:,} "
        f"communities to {sink.name}."
    )


@with_flags
def finalize(
    folder: CheckpointFolder,
    output: Annotated[Path | None, option("--output", "Folder for the result files.", "-o")] = None,
    output_topic: Annotated[
        str | None, option("--output-topic", "Topic for memberships, keyed by node.")
    ] = None,
    graph: Annotated[
        Path | None, option("--graph", "Fit this graph file, in place of the summaries.")
    ] = None,
    previous: PreviousResult = None,
    *,
    streams: StreamFlags,
    search: SearchFlags,
    result_settings: ResultFlags,
    files: FileFlags,
    storage: ScaleFlags,
    messages: MessageFlags,
    reading: GraphInputFlags,
) -> None:
    """Find the communities from a checkpoint. It needs neither the graph nor the stream."""
    if graph is not None and streams.is_named:
        raise InputError("--graph and a stream both give the edges: give one of them")
    if graph is None and not streams.is_named and storage != StorageSettings():
        raise InputError("--spill-dir, --scheduler and --resume-dir need --graph or a stream")
    if output is None and output_topic is None:
        raise InputError("the result has nowhere to go: give -o FOLDER or --output-topic NAME")
    published = None if output_topic is None else streams.output("--output-topic", output_topic)
    if output is not None:
        check_output(output)
    elif files.exports:
        raise InputError("--export writes files: give -o FOLDER")

    from clago_stream.api.load import read_state
    from clago_stream.fit.finalize import finalize as fit
    from clago_stream.fit.previous import Previous
    from clago_stream.fit.refinement import Observers
    from clago_stream.fit.resume import saved_passes
    from clago_stream.fit.storage import file_edges, stream_edges
    from clago_stream.pipeline.clag_engine import State

    earlier = None if previous is None else Previous.read(previous)
    state = read_state(folder, search.threads)
    if output_topic is not None and output_topic == state.bookmark.get("topic"):
        raise InputError(f"--output-topic {output_topic} holds the records: choose another topic")
    with ExitStack() as stack:
        sink = None
        if published is not None:  # now, so that a wrong address does not cost a whole fit
            sink = published.keyed_sink(compacted=True)
            stack.callback(sink.close)
        if isinstance(state, State):
            settings = FitSettings(state.model.settings, search, result_settings)
            storage.check(settings)
            saved, edges = stack.enter_context(saved_passes(storage.resume_dir)), None
            if graph is not None:
                edges = stack.enter_context(file_edges(graph, reading, storage))
            elif streams.is_named:
                address = replace(streams.address(), messages=messages.over(state.messages))
                edges = stack.enter_context(stream_edges(address, state.bookmark, storage))
            with progress("Finalizing") as report:
                result = fit(state.snapshot, settings, edges, Observers(report, saved), earlier)
        else:
            if previous is not None:
                raise InputError("a live checkpoint keeps its own ids: leave out --previous")
            if graph is not None or streams.is_named:
                given = "the stream" if streams.is_named else "--graph"
                logger.info(f"A live checkpoint holds its graph, so {given} is not read.")
            if search != SearchSettings(threads=search.threads):
                logger.warning(
                    "a live checkpoint keeps its own --resolution, --max-memberships "
                    "and --weight-scale"
                )
            result, edges = state.result(result_settings), None
        result.summary["stream"] = state.counters
        if output is not None:
            deliver(result, output, files, edges)
        if sink is not None:
            _publish(result, sink)
