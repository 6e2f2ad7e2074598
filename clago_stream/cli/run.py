"""`clago run`."""

from typing import Annotated

from clago_stream.cli import options
from clago_stream.cli.console import progress
from clago_stream.cli.results import check_output, deliver
from clago_stream.settings import ResultSettings, SearchSettings, model_settings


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
    config: options.Config = None,
) -> None:
    """Find the communities of a graph file."""
    settings = model_settings(k, method, seed)
    search = SearchSettings(passes, restarts, resolution, max_memberships, threads)
    wanted = ResultSettings(alpha, min_size, disjoint)
    check_output(output)

    from clago_stream.fitting import fit_graph
    from clago_stream.graph.read import read_graph

    loaded = read_graph(graph)
    with progress("Fitting") as report:
        result = fit_graph(loaded, settings, search, wanted, report)
    deliver(result, output)
