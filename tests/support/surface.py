"""What programs may rely on, a fact a line. `python -m tests.support.surface` records new ones."""

import csv
import inspect
import json
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import pyarrow.parquet as pq
import typer

import clago_stream
from clago_stream.cli.app import build_app
from tests.support.commands import clago
from tests.support.paths import FIXTURES
from tests.support.streams import log_of

RECORDED = FIXTURES / "surface.txt"

_CLIQUES = [
    (10 * group + u, 10 * group + v) for group in (0, 1) for u in range(6) for v in range(u)
]
_COMMANDS = {
    "generate": "generate -o generate/g --nodes 1000",
    "generate --steps": "generate -o drift/g --nodes 1000 --steps 2 --births 1",
    "run": "run edges.txt -o run --export parquet,graphml",
    "run paper": "run edges.txt -o paper --method paper --k 2",
    "report": "report run -o report",
    "score": "score run run --graph edges.txt --json",
    "track": "track edges.txt -o track --window 2 --step 1",
    "produce": "produce edges.txt --log nodes.log",
    "consume": "consume --log nodes.log --checkpoint-dir state --until-end",
    "inspect": "inspect state --json",
    "finalize": "finalize state -o alone",
    "finalize --log": "finalize state -o again --log nodes.log",
    "consume --live": "consume --log nodes.log --checkpoint-dir live --until-end --live",
    "inspect live": "inspect live --json",
    "finalize live": "finalize live -o settled",
}


def command_facts():
    for name, command in typer.main.get_command(build_app()).commands.items():
        required = sorted(each.name for each in command.params if each.required)
        yield f"clago {name}: requires {required}"
        arguments = [each.name for each in command.params if each.param_type_name == "argument"]
        yield from (f"clago {name}: argument {at} is {each}" for at, each in enumerate(arguments))
        for each in command.params:
            for flag in each.opts + each.secondary_opts if each.name not in arguments else ():
                takes = (
                    "no value" if each.is_flag else "many values" if each.multiple else "a value"
                )
                yield f"clago {name} {flag}: takes {takes}, default {each.default}, key {each.name}"
                if each.envvar:
                    yield f"clago {name} {flag}: variable {each.envvar}"


def _signature_facts(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    named = [
        each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]
    yield f"{name}: requires {[each.name for each in named if each.default is each.empty]}"
    for place, each in enumerate(parameters):
        if each not in named:
            yield f"{name}: takes {each.kind.description} arguments"
            continue
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{name}: takes {each.name}{default}"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name}: argument {place} is {each.name}"


def python_facts():
    for name in clago_stream.__all__:
        exported = getattr(clago_stream, name)
        if inspect.isclass(exported) and issubclass(exported, Exception):
            yield from (f"{name}: is a {base.__name__}" for base in exported.__mro__[1:-2])
            continue
        yield from _signature_facts(name, exported)
        for member, value in inspect.getmembers(exported) if inspect.isclass(exported) else ():
            if not member.startswith("_"):
                yield f"{name}: has {member}"
                if callable(value):
                    yield from _signature_facts(f"{name}.{member}", value)


def _keys(value, prefix=""):
    for key, inner in value.items():
        yield f"key {prefix}{key}"
        if isinstance(inner, dict):
            yield from _keys(inner, f"{prefix}{key}.")


def _fields(path):
    yield "is written"
    if path.suffix == ".json":
        yield from _keys(json.loads(path.read_text()))
    elif path.suffix == ".jsonl":
        for line in path.read_text().splitlines():
            yield from _keys(json.loads(line))
    elif path.suffix == ".csv":
        columns = next(csv.reader(path.read_text().splitlines()))
        yield from (f"column {at} is {name}" for at, name in enumerate(columns))
    elif path.suffix == ".parquet":
        yield from (f"column {each.name} is {each.type}" for each in pq.read_schema(path))
    elif path.suffix == ".graphml":
        for key in ElementTree.parse(path).iterfind("{*}key"):
            yield f"{key.get('for')} attribute {key.get('attr.name')} is {key.get('attr.type')}"


def _files(folder):
    internal = ("journal", ".lock")
    return {
        path
        for path in folder.glob("*/**/*")
        if path.is_file() and path.suffix != ".clago" and not set(internal) & set(path.parts)
    }


def result_facts(folder):
    """Run each command in the folder, and describe what it wrote and printed."""
    (folder / "edges.txt").write_text(
        "source,target,weight,time\n" + "".join(f"{u},{v},2,{u // 10}\n" for u, v in _CLIQUES)
    )
    log_of(folder / "nodes.log", [b"not a record"])
    for name, command in _COMMANDS.items():
        before = _files(folder)
        printed = clago(*command.split(), cwd=folder).stdout
        if "--json" in command:
            yield from (f"{name} prints: {key}" for key in _keys(json.loads(printed)))
        for path in _files(folder) - before:
            within = Path(*path.relative_to(folder).parts[1:])
            yield from (f"{name} writes {within}: {field}" for field in _fields(path))
    for name, attributes in {"state": "p m nodes", "live": "p m nodes community_ids"}.items():
        state = clago_stream.load(folder / name)
        for each in attributes.split():
            yield f"load({name}).{each}: is a {type(getattr(state, each)).__name__}"
    step = next(clago_stream.track(folder / "edges.txt", 2, 1))
    yield from (f"track: field {at} is {name}" for at, name in enumerate(step._fields))


def facts(folder):
    return {*command_facts(), *python_facts(), *result_facts(folder)}


def recorded():
    return set(RECORDED.read_text().splitlines())


if __name__ == "__main__":
    RECORDED.touch()
    with tempfile.TemporaryDirectory() as scratch:
        RECORDED.write_text("\n".join(sorted(recorded() | facts(Path(scratch)))) + "\n")
