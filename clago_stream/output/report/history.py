"""A `track` result's communities and events over time, cut down to what a page can show."""

import csv
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from clago_stream.errors import InputError
from clago_stream.output.report.axis import axis_of
from clago_stream.output.report.packing import fit, pack_json
from clago_stream.output.timeline import TIMELINE_FILES

_LANES = 30  # about a screen
_MOST_LANES = 60
_ENDED_LANES = 10  # at the least, however many communities are alive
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
                    told = {"time": str(event["time"]), "event": str(event["event"])}
                    sizes = {name: int(size) for name, size in event.get("sizes", {}).items()}
                    events.append(told | ends | {"sizes": sizes})
            except (
                ValueError,
                LookupError,
                TypeError,
                AttributeError,
                OverflowError,
                RecursionError,
            ) as error:
                expected = "a JSON object with time, event, from and to"
                raise InputError(f"{path}, line {number}: expected {expected}") from error
    return events


def pack_history(folder: Path, summary: dict[str, Any], budget: int) -> tuple[str, list[str]]:
    """The timeline's part of the page, and what it leaves out."""
    rows_path, events_path = (folder / name for name in TIMELINE_FILES)
    sizes = _read_sizes(rows_path)
    events = _read_events(events_path) if events_path.exists() else []
    occupied = {time for time, _ in sizes}
    axis = axis_of(occupied, {event["time"] for event in events}, summary, folder)
    times, step_of = axis.times, {time: step for step, time in enumerate(axis.times)}
    totals: Counter[str] = Counter()
    peaks: Counter[str] = Counter()
    for (_, community), size in sizes.items():
        if community:
            totals[community] += size
            peaks[community] = max(peaks[community], size)
    if not totals:
        return pack_json(None), ["The timeline: no step has a community."]

    steps = np.linspace(0, len(times) - 1, min(len(times), _STEPS)).round().astype(int).tolist()
    now = Counter({name: sizes[times[-1], name] for name in totals if sizes[times[-1], name]})
    ended = [name for name, _ in totals.most_common() if name not in now]
    alive = [name for name, _ in now.most_common(_MOST_LANES - min(len(ended), _ENDED_LANES))]
    drawn = alive + _by_kinship(ended[: max(_LANES - len(alive), _ENDED_LANES)], events)
    lanes = [
        {
            "id": name,
            "now": now[name],
            "peak": peaks[name],
            "sizes": [sizes[times[step], name] for step in steps],
        }
        for name in drawn
    ]

    gaps = sorted(axis.gaps, key=lambda gap: -gap.empty)[:_STEPS]
    frame = {
        "steps": steps,
        "times": [axis.labels[step] for step in steps],
        "places": [axis.places[step] for step in steps],
        "gaps": [gap._asdict() for gap in sorted(gaps)],
        "dated": axis.dated,
        "lanes": lanes,
    }

    def placed(event: dict[str, Any]) -> dict[str, Any]:
        step = step_of[event["time"]]
        # A result from before events had sizes still has them in its timeline.
        known = {
            name: sizes[times[step], name] or sizes[times[max(step - 1, 0)], name]
            for name in (*event["from"], *event["to"])
        }
        when = {"step": step, "place": axis.places[step], "time": axis.labels[step]}
        return event | when | {"sizes": known | event["sizes"]}

    def pack(count: int) -> str:
        return pack_json(frame | {"events": list(map(placed, events[len(events) - count :]))})

    packed, kept = fit(pack, min(len(events), _EVENTS), budget)
    cuts = [
        (len(lanes), len(totals), "communities: today's largest, then the largest that ended"),
        (len(steps), len(times), "steps, evenly spaced"),
        (len(gaps), len(axis.gaps), "gaps: the longest"),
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
