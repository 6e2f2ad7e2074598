"""The flags of `clago consume --live`."""

from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from clago_stream.cli.flags.fit import weight_scale_option
from clago_stream.cli.flags.groups import Flags, option
from clago_stream.errors import InputError
from clago_stream.pipeline.settings import LiveOptions

_live = partial(option, heading="With --live")

# Other commands have these too, so a variable or a shared setting may not be meant for this one.
_SHARED = (
    "window",
    "remember",
    "half_life",
    "time_unit",
    "resolution",
    "max_memberships",
    "weight_scale",
    "threads",
    "graph",
)


def _refuse(options: LiveOptions, context: typer.Context | None) -> None:
    for name in (each.name for each in fields(options)):
        source = context.get_parameter_source(name) if context else None
        inherited = name in _SHARED and source is not None and source.name != "COMMANDLINE"
        if getattr(options, name) is not None and not inherited:
            raise InputError(f"--{name.replace('_', '-')} needs --live")


def _live_options(
    live: Annotated[
        bool, option("--live", "Hold a changing graph, and publish what changes.")
    ] = False,
    window: Annotated[str | None, _live("--window", "Edges expire after this, such as 2h.")] = None,
    remember: Annotated[
        str | None,
        _live("--remember", "A community back within this gets its id back.", metavar="D"),
    ] = None,
    half_life: Annotated[
        str | None, _live("--half-life", "Repeated edges add up, and fade this fast.", metavar="D")
    ] = None,
    time_unit: Annotated[
        str | None, _live("--time-unit", "Of times that are numbers.", metavar="s|ms|us|ns")
    ] = None,
    reset_clock: Annotated[
        bool, _live("--reset-clock", "Let the next records set a wrong clock back.")
    ] = False,
    settle_every: Annotated[
        int | None, _live("--settle-every", "Settle this often in a backlog.", metavar="RECORDS")
    ] = None,
    resolution: Annotated[
        float | None, _live("--resolution", "Above 1 for finer communities.")
    ] = None,
    max_memberships: Annotated[
        int | None, _live("--max-memberships", "Most communities for one node.")
    ] = None,
    weight_scale: Annotated[str | None, weight_scale_option("With --live")] = None,
    threads: Annotated[int | None, _live("--threads", "Threads (default: one a core).")] = None,
    start_from: Annotated[
        Path | None, _live("--start-from", "Begin with this result.", metavar="OUT")
    ] = None,
    graph: Annotated[Path | None, _live("--graph", "The graph of --start-from.")] = None,
    memberships_topic: Annotated[
        str | None, _live("--memberships-topic", "Topic for changed memberships.")
    ] = None,
    memberships_file: Annotated[
        Path | None, _live("--memberships-file", "File for them (default: in the folder).")
    ] = None,
    events_topic: Annotated[
        str | None, _live("--events-topic", "Topic for community events.")
    ] = None,
    events_file: Annotated[
        Path | None, _live("--events-file", "File for them (default: in the folder).")
    ] = None,
    context: typer.Context = None,  # type: ignore[assignment]  # Typer knows it by this type
) -> LiveOptions | None:
    options = LiveOptions(
        window=window,
        remember=remember,
        half_life=half_life,
        time_unit=time_unit,
        reset_clock=reset_clock or None,
        settle_every=settle_every,
        resolution=resolution,
        max_memberships=max_memberships,
        weight_scale=weight_scale,
        threads=threads,
        start_from=start_from,
        graph=graph,
        memberships_topic=memberships_topic,
        memberships_file=memberships_file,
        events_topic=events_topic,
        events_file=events_file,
    )
    if not live:
        _refuse(options, context)
    return options if live else None


LiveFlags = Annotated[LiveOptions | None, Flags(_live_options)]
