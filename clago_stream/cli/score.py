"""`clago score`."""

from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from clago_stream.cli.flags.common import Config
from clago_stream.cli.flags.files import GraphInputFlags
from clago_stream.cli.flags.groups import option, with_flags

_COVER = "a result folder, a memberships.csv, or a file with one community a line."


@with_flags
def score(
    found: Annotated[Path, typer.Argument(metavar="FOUND", help=f"What to score: {_COVER}")],
    truth: Annotated[Path, typer.Argument(metavar="TRUTH", help=f"The reference: {_COVER}")],
    graph: Annotated[
        Path | None, option("--graph", "Score over this graph's nodes, and add modularity.")
    ] = None,
    json: Annotated[bool, option("--json", "Print JSON.")] = False,
    *,
    labelled: Annotated[bool, option("--labelled", "Count only nodes that TRUTH names.")] = False,
    reading: GraphInputFlags,
    config: Config = None,
) -> None:
    """Compare communities with the true ones: ENMI, ONMI, NMI and F1.

    The nodes are the graph's if it is given, and otherwise all that either side names.
    """
    from clago_stream.evaluate.scoring import describe, score_files

    scores = score_files(found, truth, graph, reading, labelled)
    print(dumps(scores, indent=2) if json else describe(scores))
