"""The flags that say how to read a graph file, declared once for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from clago_stream.cli.options import option
from clago_stream.settings import FORMATS, ReadOptions

_PANEL = "Input"


def _text(flag: str, metavar: str, meaning: str) -> Any:
    return Annotated[str | None, option(flag, meaning, metavar=metavar, rich_help_panel=_PANEL)]


_FLAGS = {
    "format": _text("--format", "NAME", f"{', '.join(FORMATS)} (default: detected)."),
    "source": _text("--source", "COLUMN", "An edge's first id: a name, or a number from 1."),
    "target": _text("--target", "COLUMN", "An edge's second id."),
    "weight": _text("--weight", "COLUMN", "An edge's weight, or none."),
    "time": _text("--time", "COLUMN", "An edge's time."),
    "header": Annotated[
        bool | None,
        typer.Option(
            "--header/--no-header",
            help="Whether the first row names the columns.",
            envvar="CLAGO_HEADER",
            show_envvar=False,
            rich_help_panel=_PANEL,
        ),
    ],
    "delimiter": _text("--delimiter", "SIGN", "Between columns: tab, space or one character."),
    "encoding": _text("--encoding", "NAME", "Of text that is not UTF-8, such as cp1251."),
}


def with_input_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """If the command has a parameter `reading`, show Typer the flags above in its place."""
    parameters = list(inspect.signature(command).parameters.values())
    place = next((at for at, each in enumerate(parameters) if each.name == "reading"), None)
    if place is None:
        return command
    parameters[place : place + 1] = [
        parameters[place].replace(name=name, annotation=flag, default=None)
        for name, flag in _FLAGS.items()
    ]

    @wraps(command)
    def with_flags(**given: Any) -> Any:
        reading = ReadOptions(**{name: given.pop(name) for name in _FLAGS})
        return command(reading=reading, **given)

    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags
