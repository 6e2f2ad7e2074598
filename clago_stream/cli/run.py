"""`clago run`."""

from clago_stream.cli.console import progress
from clago_stream.cli.flags.common import Config, GraphFile, Output, PreviousResult
from clago_stream.cli.flags.files import FileFlags, InputFlags
from clago_stream.cli.flags.fit import FitFlags, ScaleFlags
from clago_stream.cli.flags.groups import with_flags
from clago_stream.cli.results import check_output, deliver


@with_flags
def run(
    graph: GraphFile,
    output: Output,
    settings: FitFlags,
    files: FileFlags,
    storage: ScaleFlags,
    reading: InputFlags,
    previous: PreviousResult = None,
    config: Config = None,
) -> None:
    """Find the communities of a graph file."""
    check_output(output)
    storage.check(settings)

    from clago_stream.fit.fitting import fit_graph
    from clago_stream.fit.previous import Previous
    from clago_stream.fit.refinement import Observers
    from clago_stream.fit.resume import saved_passes
    from clago_stream.fit.storage import file_edges

    earlier = None if previous is None else Previous.read(previous)
    with saved_passes(storage.resume_dir) as saved, file_edges(graph, reading, storage) as edges:
        with progress("Fitting") as report:
            result = fit_graph(edges, settings, Observers(report, saved), earlier)
        deliver(result, output, files, edges)
