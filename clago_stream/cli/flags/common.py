"""Single flags and arguments. A flag beats a CLAGO_* variable, which beats the file."""

from pathlib import Path
from typing import Annotated

import typer

from clago_stream.cli.flags.config import apply_config
from clago_stream.cli.flags.groups import option

Config = Annotated[
    Path | None, option("--config", "TOML file of settings.", callback=apply_config, is_eager=True)
]
GraphFile = Annotated[
    Path, typer.Argument(metavar="GRAPH", help="A file, a folder of parts, or -.")
]
CheckpointFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The checkpoint folder.")]
Output = Annotated[Path, option("--output", "Folder for the result files.", "-o")]
PreviousResult = Annotated[
    Path | None,
    option(
        "--previous",
        "Start from this result, and keep its community ids.",
        metavar="OUT",
        heading="Result",
    ),
]
