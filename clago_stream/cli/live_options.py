"""The options of `clago consume --live`."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clago_stream.cli.options import option
from clago_stream.errors import InputError
from clago_stream.settings import ReadOptions, SearchSettings
from clago_stream.times import parse_duration

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from clago_stream.graph.graph import Graph
    from clago_stream.stream.address import Address
    from clago_stream.stream.engine import OpenEngine

Live = Annotated[bool, option("--live", "Hold a changing graph, and publish what changes.")]
Window = Annotated[str | None, option("--window", "Live: edges expire after this, such as 2h.")]
SettleEvery = Annotated[
    int | None,
    option("--settle-every", "Live: settle this often in a backlog.", metavar="RECORDS"),
]
Resolution = Annotated[float | None, option("--resolution", "Live: above 1 for finer communities.")]
MaxMemberships = Annotated[
    int | None, option("--max-memberships", "Live: most communities for one node.")
]
Threads = Annotated[int | None, option("--threads", "Live: threads (default: one a core).")]
StartFrom = Annotated[
    Path | None, option("--start-from", "Live: begin with this result.", metavar="OUT")
]
StartGraph = Annotated[Path | None, option("--graph", "Live: the graph of --start-from.")]
MembershipsTopic = Annotated[
    str | None, option("--memberships-topic", "Live: topic for changed memberships.")
]
MembershipsFile = Annotated[
    Path | None, option("--memberships-file", "Live: file for them (default: in the folder).")
]
EventsTopic = Annotated[str | None, option("--events-topic", "Live: topic for community events.")]
EventsFile = Annotated[
    Path | None, option("--events-file", "Live: file for them (default: in the folder).")
]

# Other commands have these too, so a variable or a shared setting may not be meant for this one.
_SHARED = ("window", "resolution", "max_memberships", "threads", "graph")


def refuse_live_flags(flags: Mapping[str, Any], context: typer.Context | None) -> None:
    for name, value in flags.items():
        source = context.get_parameter_source(name) if context else None
        inherited = name in _SHARED and source is not None and source.name != "COMMANDLINE"
        if value is not None and not inherited:
            raise InputError(f"--{name.replace('_', '-')} needs --live")


def _read_start(
    result: Path, graph_file: Path, reading: ReadOptions
) -> tuple["Graph", "csr_array"]:
    from clago_stream.graph.read import read_graph
    from clago_stream.output.memberships import memberships_in

    graph = read_graph(graph_file, reading)
    return graph, memberships_in(graph, result, reading.encoding)


def _places(flags: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    places = {}
    for name in ("memberships", "events"):
        topic, file = flags[f"{name}_topic"], flags[f"{name}_file"]
        if topic is not None and file is not None:
            raise InputError(f"--{name}-topic and --{name}-file are two places: give one of them")
        if topic is not None:
            places[name] = {"topic": topic}
        elif file is not None:
            places[name] = {"file": str(file.absolute())}
    return places


def live_engine(
    flags: Mapping[str, Any],
    k: int | None,
    method: str | None,
    seed: int | None,
    find_topic: Callable[[str, str], "Address"],
    reading: ReadOptions,
) -> "OpenEngine":
    """`flags` holds each of the options above, or None where it was not given."""
    if k is not None:
        raise InputError("--k cannot go with --live, which finds the number of communities itself")
    if method not in (None, "fast"):
        raise InputError(f"--method {method} cannot go with --live, which uses the fast method")
    if flags["start_from"] is not None and flags["graph"] is None:
        raise InputError("--start-from needs --graph, the graph that the result was made from")
    if flags["graph"] is not None and flags["start_from"] is None:
        raise InputError("--graph needs --start-from, the result of `clago run` on it")
    given = {name: flags[name] for name in ("resolution", "max_memberships", "settle_every")}
    if flags["window"] is not None:
        given["window"] = parse_duration("--window", flags["window"])
    settings = {name: each for name, each in (given | {"seed": seed}).items() if each is not None}
    threads = SearchSettings(threads=flags["threads"]).threads
    start = flags["start_from"] and partial(
        _read_start, flags["start_from"], flags["graph"], reading
    )

    from clago_stream.stream.live_engine import LiveEngine, LiveOptions

    options = LiveOptions(settings, threads, start, _places(flags), find_topic)
    return partial(LiveEngine.open, options=options)
