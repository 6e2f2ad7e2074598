"""A `track` result's communities and events over time, cut down to what a page can show."""

import csv
import json
from collections import Counter
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from clago_stream.errors import InputError
from clago_stream.output.report.packing import fit, pack_json
from clago_stream.output.timeline import TIMELINE_FILES

_LANES = 30  # about a screen
_STEPS = 500  # about one for every two pixels
_EVENTS = 5_000
_HEADER = ["time", "node", "community", "gamma"]

Sizes = Counter[tuple[str, str]]  # by time and community


def _read_sizes(path: Path) -> Sizes:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        reader = csv.reader(file)
        try:
            if next(reader, None) != _HEADER:
                raise ValueError
            return Counter((time, community) for time, _, community, _ in filter(None, reader))
        except (ValueError, csv.Error) as error:
            place = f"{path}, line {max(reader.line_num, 1)}"
            raise InputError(f"{place}: expected {','.join(_HEADER)}") from error


def _read_events(path: Path) -> list[dict[str, Any]]:
    events = []
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                if line.strip():
                    # Numbers stay as written, so that times match those of the timeline.
                    event = json.loads(line, parse_int=str, parse_float=str)
                    ends = {end: list(map(str, event[end])) for end in ("from", "to")}
                    events.append({"time": str(event["time"]), "event": str(event["event"])} | ends)
            except (ValueError, LookupError, TypeError, RecursionError) as error:
                expected = "a JSON object with time, event, from and to"
                raise InputError(f"{path}, line {number}: expected {expected}") from error
    return events


def _in_order(times: set[str], folder: Path) -> list[str]:
    try:
        if any(":" in time for time in times):
            return sorted(times, key=datetime.fromisoformat)
        return sorted(times, key=Decimal)
    except (ValueError, ArithmeticError, TypeError) as error:
        raise InputError(f"{folder}: the timeline's times are not all numbers or dates") from error


def pack_history(folder: Path, budget: int) -> tuple[str, list[str]]:
    """The timeline's part of the page, and what it leaves out."""
    rows_path, events_path = (folder / name for name in TIMELINE_FILES)
    sizes = _read_sizes(rows_path)
    events = _read_events(events_path) if events_path.exists() else []
    times = _in_order({time for time, _ in sizes} | {event["time"] for event in events}, folder)
    step_of = {time: step for step, time in enumerate(times)}
    totals: Counter[str] = Counter()
    peaks: Counter[str] = Counter()
    for (_, community), size in sizes.items():
        if community:
            totals[community] += size
            peaks[community] = max(peaks[community], size)
    if not totals:
        return pack_json(None), ["The timeline: no step has a community."]

    steps = np.linspace(0, len(times) - 1, min(len(times), _STEPS)).round().astype(int).tolist()
    drawn = [name for name, _ in totals.most_common(_LANES)]
    lanes = [
        {"id": name, "peak": peaks[name], "sizes": [sizes[times[step], name] for step in steps]}
        for name in _by_kinship(drawn, events)
    ]

    def pack(count: int) -> str:
        latest = [each | {"step": step_of[each["time"]]} for each in events[len(events) - count :]]
        labels = [times[step][:40] for step in steps]
        return pack_json({"steps": steps, "times": labels, "lanes": lanes, "events": latest})

    packed, kept = fit(pack, min(len(events), _EVENTS), budget)
    cuts = [
        (len(lanes), len(totals), "communities: those with the most members over time"),
        (len(steps), len(times), "steps, evenly spaced"),
        (kept, len(events), "events: the latest"),
    ]
    return packed, [f"The timeline has {n:,} of {of:,} {what}." for n, of, what in cuts if n < of]


def _by_kinship(communities: list[str], events: list[dict[str, Any]]) -> list[str]:
    """Put those that merge or split side by side, so that their links are short."""
    families = {name: [name] for name in communities}
    for event in events:
        kin = [name for name in (*event["from"], *event["to"]) if name in families]
        joined = list(dict.fromkeys(member for name in kin for member in families[name]))
        families.update(dict.fromkeys(joined, joined))
    return list(dict.fromkeys(member for family in families.values() for member in family))
