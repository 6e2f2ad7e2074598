"""How a group of flags becomes one argument of a command, and one section of its `--help`."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import Any, NamedTuple

import typer
from typer.core import TyperCommand


class Flags(NamedTuple):
    """In `Annotated`, marks a parameter as the result of `build`, whose parameters are flags."""

    build: Callable[..., Any]


def option(flag: str, meaning: str, *short: str, heading: str | None = None, **details: Any) -> Any:
    """Declare `--some-flag`, also read from CLAGO_SOME_FLAG. Name the parameter `some_flag`."""
    variable = "CLAGO_" + flag.partition("/")[0].removeprefix("--").replace("-", "_").upper()
    details |= {"envvar": variable, "show_envvar": False, "rich_help_panel": heading}
    return typer.Option(flag, *short, help=meaning, **details)


def _group(parameter: inspect.Parameter) -> Flags | None:
    marks = getattr(parameter.annotation, "__metadata__", ())
    return next((mark for mark in marks if isinstance(mark, Flags)), None)


def _flat(function: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        if group := _group(parameter):
            yield from _flat(group.build)
        else:
            yield parameter.replace(kind=parameter.POSITIONAL_OR_KEYWORD)


def _call(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    arguments = {
        name: _call(group.build, values) if (group := _group(parameter)) else values[name]
        for name, parameter in inspect.signature(function).parameters.items()
    }
    return function(**arguments)


def with_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command as Typer needs it, with a parameter for each flag. Groups may share a flag."""
    parameters = {each.name: each for each in _flat(command)}.values()
    signature = inspect.Signature(
        sorted(parameters, key=lambda each: each.default is not each.empty)
    )

    @wraps(command)
    def from_flags(*arguments: Any, **flags: Any) -> Any:
        given = signature.bind(*arguments, **flags)
        given.apply_defaults()
        return _call(command, given.arguments)

    from_flags.__signature__ = signature  # type: ignore[attr-defined]
    from_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return from_flags


class GroupedHelp(TyperCommand):
    """Typer shows headings only through rich, whose import would double the time of `--help`."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = defaultdict(list, Arguments=[], Options=[])
        for each in self.get_params(ctx):
            if line := each.get_help_record(ctx):
                usual = "Arguments" if each.param_type_name == "argument" else "Options"
                sections[getattr(each, "rich_help_panel", None) or usual].append(line)
        for heading, lines in sections.items():
            if lines:
                with formatter.section(heading):
                    formatter.write_dl(lines)
