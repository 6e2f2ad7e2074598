"""`clago run`."""

from typing import Annotated

from clago_stream.cli import options
from clago_stream.cli.console import progress
from clago_stream.cli.results import check_output, deliver, output_settings
from clago_stream.settings import (
    DETECT,
    ReadOptions,
    ResultSettings,
    SearchSettings,
    model_settings,
)


def run(
    graph: options.GraphFile,
    output: options.Output,
    k: options.K = None,
    method: options.Method = None,
    seed: options.Seed = None,
    alpha: options.Alpha = None,
    min_size: options.MinSize = None,
    disjoint: options.Disjoint = False,
    passes: Annotated[
        int | None,
        options.option("--passes", "CLAG passes (default: 15 for paper, none for fast)."),
    ] = None,
    restarts: Annotated[
        int | None, options.option("--restarts", "Fit this many times and keep the best.")
    ] = None,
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
    """Find the communities of a graph file."""
    settings = model_settings(k, method, seed)
    search = SearchSettings(passes, restarts, resolution, max_memberships, threads)
    wanted = ResultSettings(alpha, min_size, disjoint)
    files = output_settings(export, exact_ids)
    check_output(output)

    from clago_stream.edges import Keeping
    from clago_stream.fitting import Watch, fit_graph
    from clago_stream.resume import saved_passes

    keeping = Keeping(spill_dir, scheduler)
    keeping.check(settings, search, resume_dir)
    with saved_passes(resume_dir) as saved, keeping.file(graph, reading) as edges:
        with progress("Fitting") as report:
            result = fit_graph(edges, settings, search, wanted, Watch(report, saved))
        deliver(result, output, files, edges)
