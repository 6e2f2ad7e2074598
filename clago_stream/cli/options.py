"""Options that several commands share. A flag beats a CLAGO_* variable, which beats the file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clago_stream.cli.config import apply_config
from clago_stream.cli.config import client_settings as client_settings

if TYPE_CHECKING:
    from clago_stream.stream.address import Address


def address(
    log: Path | None, topic: str | None, bootstrap_servers: str | None, config: Path | None
) -> "Address":
    from clago_stream.stream.address import Address

    return Address(log, topic, bootstrap_servers, {} if topic is None else client_settings(config))


def option(flag: str, meaning: str, *short: str, **details: Any) -> Any:
    """Declare `--some-flag`, also read from CLAGO_SOME_FLAG. Name the parameter `some_flag`."""
    variable = "CLAGO_" + flag.removeprefix("--").replace("-", "_").upper()
    return typer.Option(flag, *short, help=meaning, envvar=variable, show_envvar=False, **details)


def _grouped(panel: str, flag: str, meaning: str, **details: Any) -> Any:
    return option(flag, meaning, rich_help_panel=panel, **details)


Config = Annotated[
    Path | None, option("--config", "TOML file of settings.", callback=apply_config, is_eager=True)
]
GraphFile = Annotated[
    Path, typer.Argument(metavar="GRAPH", help="A file, a folder of parts, or -.")
]
CheckpointFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The checkpoint folder.")]
Output = Annotated[Path, option("--output", "Folder for the result files.", "-o")]
Export = Annotated[
    list[str] | None,
    option("--export", "Also write parquet, or graphml for Gephi. Repeatable.", metavar="FORMAT"),
]
ExactIds = Annotated[
    bool, option("--exact-ids", "In CSV files, put no ' before ids that look like formulas.")
]

Log = Annotated[Path | None, _grouped("Stream", "--log", "Embedded log file; needs no server.")]
Topic = Annotated[str | None, _grouped("Stream", "--topic", "Kafka topic.")]
BootstrapServers = Annotated[
    str | None, _grouped("Stream", "--bootstrap-servers", "Kafka brokers, as HOST:PORT,...")
]

# None means "not given", so that a resumed consumer can take the value from its checkpoint.
K = Annotated[int | None, _grouped("Model", "--k", "Most communities to return.")]
Method = Annotated[
    str | None, _grouped("Model", "--method", "fast (default), or paper: Algorithms 1 and 2.")
]
Seed = Annotated[int | None, _grouped("Model", "--seed", "Random seed (default 0).")]

Alpha = Annotated[
    float | None,
    _grouped("Result", "--alpha", "Keep memberships of at least this part of a node's largest."),
]
Resolution = Annotated[
    float, _grouped("Search", "--resolution", "Above 1 for finer communities, below for coarser.")
]
MaxMemberships = Annotated[
    int, _grouped("Search", "--max-memberships", "Most communities for one node.")
]
Threads = Annotated[int | None, _grouped("Search", "--threads", "Threads (default: one a core).")]

SpillDir = Annotated[
    Path | None, _grouped("Scale", "--spill-dir", "Keep the edges in temporary files here.")
]
Scheduler = Annotated[
    str | None,
    _grouped("Scale", "--scheduler", "Keep the edges on this Dask cluster.", metavar="ADDRESS"),
]
ResumeDir = Annotated[
    Path | None, _grouped("Scale", "--resume-dir", "Save each pass here, and go on from the last.")
]

MinSize = Annotated[int | None, _grouped("Result", "--min-size", "Drop smaller communities.")]
Disjoint = Annotated[bool, _grouped("Result", "--disjoint", "One community for each node.")]
