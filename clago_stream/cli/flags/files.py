"""How graph files are read, and which result files are written."""

import logging
from functools import partial
from typing import Annotated

import typer

from clago_stream.cli.flags.groups import Flags, option
from clago_stream.settings import FORMATS, OutputSettings, ReadOptions

_input = partial(option, heading="Input")
_column = partial(_input, metavar="COLUMN")
_files = partial(option, heading="Files")

Text = str | None

logger = logging.getLogger(__name__)


def _reading(
    format: Annotated[
        Text, _input("--format", f"{', '.join(FORMATS)} (default: detected).", metavar="NAME")
    ] = None,
    source: Annotated[
        Text, _column("--source", "An edge's first id: a name, or a number from 1.")
    ] = None,
    target: Annotated[Text, _column("--target", "An edge's second id.")] = None,
    weight: Annotated[Text, _column("--weight", "An edge's weight, or none.")] = None,
    time: Annotated[Text, _column("--time", "An edge's time.")] = None,
    header: Annotated[
        bool | None, _input("--header/--no-header", "Whether the first row names the columns.")
    ] = None,
    delimiter: Annotated[
        Text, _input("--delimiter", "Between columns: tab, space or one character.", metavar="SIGN")
    ] = None,
    encoding: Annotated[
        Text, _input("--encoding", "Of text that is not UTF-8, such as cp1251.", metavar="NAME")
    ] = None,
    sheet: Annotated[Text, _input("--sheet", "Of a workbook.", metavar="NAME")] = None,
    repeats: Annotated[
        Text, _input("--repeats", "An edge listed twice (default: max).", metavar="max|sum|count")
    ] = None,
    negative: Annotated[
        Text, _input("--negative", "Negative weights (default: refuse).", metavar="refuse|drop")
    ] = None,
    bipartite: Annotated[
        bool, _input("--bipartite", "The two columns hold separate sets of ids.")
    ] = False,
    time_format: Annotated[
        Text,
        _input("--time-format", "Of dates: such as %d/%m/%Y, or spreadsheet.", metavar="FORMAT"),
    ] = None,
    time_unit: Annotated[
        Text, _input("--time-unit", "Of times that are numbers.", metavar="s|ms|us|ns")
    ] = None,
) -> ReadOptions:
    layout = (format, source, target, weight, time, header, delimiter, encoding)
    return ReadOptions(*layout, repeats, negative, bipartite, time_format, time_unit, sheet)


def _writing(
    export: Annotated[
        list[str] | None,
        _files(
            "--export", "Also write parquet, or graphml for Gephi. Repeatable.", metavar="FORMAT"
        ),
    ] = None,
    exact_ids: Annotated[
        bool, _files("--exact-ids", "In CSV files, put no ' before ids that look like formulas.")
    ] = False,
) -> OutputSettings:
    """Each `--export` may name several, with commas between them."""
    names = ",".join(export or ()).lower().replace(",", " ").split()
    return OutputSettings(tuple(names), exact_ids)


InputFlags = Annotated[ReadOptions, Flags(_reading)]


def _reading_if_any(
    reading: InputFlags,
    context: typer.Context = None,  # type: ignore[assignment]  # Typer knows it by this type
) -> ReadOptions:
    """Only a flag that was typed is remarked on: a variable may be meant for another command."""
    if context is None or context.params["graph"] is not None:
        return reading
    for name in vars(reading):
        if name == "time_unit" and "live" in context.params:  # there it is the stream's too
            continue
        source = context.get_parameter_source(name)
        if source is not None and source.name == "COMMANDLINE":
            has_twin = f"{name}_field" in context.params
            hint = f" For a message's field, give --{name}-field" if has_twin else ""
            flag = name.replace("_", "-")
            logger.warning(
                f"--{flag} has no effect: it describes the file of --graph.{hint}".rstrip(".")
            )
    return reading


GraphInputFlags = Annotated[ReadOptions, Flags(_reading_if_any)]  # beside an optional --graph
FileFlags = Annotated[OutputSettings, Flags(_writing)]
