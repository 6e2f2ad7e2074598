"""`clago generate`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from clago_stream.cli.console import progress
from clago_stream.cli.flags.common import Config
from clago_stream.cli.flags.groups import option
from clago_stream.errors import InputError

logger = logging.getLogger(__name__)


def generate(
    output: Annotated[
        Path, option("--output", "Write PREFIX.edges.gz and PREFIX.cmty.", "-o", metavar="PREFIX")
    ],
    nodes: Annotated[int, option("--nodes", "Number of nodes.")],
    mean_degree: Annotated[float | None, option("--mean-degree", "Mean degree.")] = None,
    max_degree: Annotated[int | None, option("--max-degree", "Largest degree.")] = None,
    min_community: Annotated[int | None, option("--min-community", "Smallest community.")] = None,
    max_community: Annotated[int | None, option("--max-community", "Largest community.")] = None,
    mixing: Annotated[
        float, option("--mixing", "Part of a node's edges that leave its communities.")
    ] = 0.0,
    overlap: Annotated[
        float, option("--overlap", "Part of the nodes that are in several communities.")
    ] = 0.5,
    memberships: Annotated[int, option("--memberships", "Communities of each such node.")] = 4,
    degree_exponent: Annotated[float, option("--degree-exponent", "Power law of degrees.")] = 2.0,
    size_exponent: Annotated[float, option("--size-exponent", "Power law of sizes.")] = 1.0,
    steps: Annotated[
        int | None, option("--steps", "Make a graph that drifts over this many steps.")
    ] = None,
    move: Annotated[float, option("--move", "Part of the nodes that move at each step.")] = 0.0,
    births: Annotated[int, option("--births", "Communities born at each step.")] = 0,
    deaths: Annotated[int, option("--deaths", "Communities that die at each step.")] = 0,
    merges: Annotated[int, option("--merges", "Merges at each step.")] = 0,
    splits: Annotated[int, option("--splits", "Splits at each step.")] = 0,
    changes: Annotated[
        bool, option("--changes", "Also write the steps as PREFIX.log, for consume --live.")
    ] = False,
    seed: Annotated[int, option("--seed", "Random seed.")] = 0,
    config: Config = None,
) -> None:
    """Make an overlapping LFR graph and its communities.

    Degrees and community sizes default to the paper's for that number of nodes. With --steps, the
    edges go to PREFIX.contacts.gz, for `clago track --window 1 --step 1`.
    """
    from clago_stream.evaluate.graph_files import write_benchmark
    from clago_stream.evaluate.lfr import generate_lfr, paper_settings

    if output.name in ("", ".."):
        raise InputError(f"the output must be a prefix of file names, such as {output / 'graph'}")
    flags: dict[str, Any] = {
        "mean_degree": mean_degree,
        "max_degree": max_degree,
        "min_community": min_community,
        "max_community": max_community,
        "overlap": overlap,
        "memberships": memberships,
        "degree_exponent": degree_exponent,
        "size_exponent": size_exponent,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    settings = replace(paper_settings(nodes, mixing, seed), **given)
    if steps is not None:
        from clago_stream.evaluate.drift import DriftSettings, generate_drift
        from clago_stream.evaluate.drift_files import write_drift

        drift = DriftSettings(steps, move, births, deaths, merges, splits)
        with progress("Generating") as report:
            frames = generate_drift(settings, drift)
            paths = write_drift(output, frames, changes, lambda done: report(done, steps))
        logger.info(f"Wrote {steps:,} steps of {nodes:,} nodes to {', '.join(map(str, paths))}.")
        return
    if move or births or deaths or merges or splits or changes:
        raise InputError(
            "--move, --births, --deaths, --merges, --splits and --changes need --steps"
        )
    with progress("Generating"):
        graph, truth = generate_lfr(settings)
    with progress("Writing") as report:
        edges, communities = write_benchmark(output, graph, truth, report)
    logger.info(
        f"Wrote {graph.node_count:,} nodes and {graph.edge_count:,} edges to {edges}, "
        f"and {truth.shape[1]:,} communities to {communities}."
    )
