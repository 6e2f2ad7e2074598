"""`clago inspect`."""

import json
from typing import Annotated

import typer

from clago_stream.cli.flags.common import CheckpointFolder
from clago_stream.transport.source import stream_name


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_text(each)}" for name, each in value.items())
    if value is None:
        return "not set"
    return str(value)


def inspect(
    folder: CheckpointFolder,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show what the newest checkpoint holds. The consumer may be running."""
    from clago_stream.checkpoint.folder import read_newest, understanding

    path, (metadata, _, version) = read_newest(folder, with_arrays=False)
    with understanding(folder):
        facts = {
            **metadata["counters"],
            **metadata["figures"],
            "settings": metadata["settings"],
            "stream": stream_name(metadata["bookmark"]),
            "positions": metadata["bookmark"]["positions"],
            "written": metadata["written"],
            "file": path.name,
            "engine": metadata["engine"],
            "format_version": version,
        }
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:{width}}  {_text(value)}")
