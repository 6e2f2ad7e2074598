"""`clago inspect`."""

import json
import math
from pathlib import Path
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


def _saved_clock(folder: Path) -> float | None:
    from clago_stream.checkpoint.folder import read_newest
    from clago_stream.live.adjacency import CLOCK

    clock = float(read_newest(folder)[1].arrays["graph/totals"][CLOCK])
    return clock if math.isfinite(clock) else None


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
    if facts["engine"] == "live":  # older checkpoints do not name these
        facts |= {name: facts.get(name, 0) for name in ("late", "ahead")}
        facts["clock"] = facts["clock"] if "clock" in facts else _saved_clock(folder)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:{width}}  {_text(value)}")
