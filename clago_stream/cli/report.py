"""`clago report`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from clago_stream.cli.console import progress
from clago_stream.cli.flags.common import Config
from clago_stream.cli.flags.files import GraphInputFlags
from clago_stream.cli.flags.groups import option, with_flags
from clago_stream.errors import InputError

logger = logging.getLogger(__name__)


@with_flags
def report(
    folder: Annotated[Path, typer.Argument(metavar="OUT", help="The result folder.")],
    graph: Annotated[
        Path | None, option("--graph", "The graph, for conductance and for drawing it.")
    ] = None,
    output: Annotated[
        Path | None, option("--output", "The page, or its folder (default OUT/report.html).", "-o")
    ] = None,
    *,
    reading: GraphInputFlags,
    config: Config = None,
) -> None:
    """Show a result as one HTML page that works offline."""
    if not (folder / "memberships.csv").is_file():
        raise InputError(f"{folder} is not a result folder: it has no memberships.csv")
    target = output or folder
    if target.is_dir() or not target.suffix:
        target /= "report.html"

    from clago_stream.graph.read import read_graph
    from clago_stream.output.report.page import write_report

    with progress("Reporting"):
        edges = read_graph(graph, reading) if graph else None
        omitted = write_report(folder, target, edges, reading.encoding)
    for line in omitted:
        logger.info("%s", line)
    logger.info(f"Wrote {target} ({target.stat().st_size / 1e6:.2f} MB). Open it in a browser.")
