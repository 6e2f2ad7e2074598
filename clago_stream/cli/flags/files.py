"""How graph files are read, and which result files are written."""

from functools import partial
from typing import Annotated

from clago_stream.cli.flags.groups import Flags, option
from clago_stream.settings import FORMATS, OutputSettings, ReadOptions

_input = partial(option, heading="Input")
_column = partial(_input, metavar="COLUMN")
_files = partial(option, heading="Files")

Text = str | None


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
) -> ReadOptions:
    return ReadOptions(format, source, target, weight, time, header, delimiter, encoding)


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
FileFlags = Annotated[OutputSettings, Flags(_writing)]
