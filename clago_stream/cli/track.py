"""`clago track`."""

import logging
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from clago_stream.cli.console import progress
from clago_stream.cli.flags.common import Config, Output
from clago_stream.cli.flags.files import FileFlags, InputFlags
from clago_stream.cli.flags.fit import SearchFlags, Seed
from clago_stream.cli.flags.groups import option, with_flags
from clago_stream.cli.results import check_output
from clago_stream.errors import InputError
from clago_stream.settings import LiveSettings
from clago_stream.times import has_unit, parse_duration, parse_span

logger = logging.getLogger(__name__)


def _length(name: str, given: str | None) -> float | None:
    return None if given is None else parse_duration(name, given)


@with_flags
def track(
    events: Annotated[Path, typer.Argument(metavar="EVENTS", help="File of `u v time` rows.")],
    output: Output,
    window: Annotated[
        str | None,
        option(
            "--window", "How far a step looks back: a number, or such as 2h or 3mo.", metavar="W"
        ),
    ] = None,
    step: Annotated[str, option("--step", "Time from one step to the next.", metavar="S")] = ...,  # type: ignore[assignment]  # required
    count_contacts: Annotated[
        bool, option("--count-contacts", "Weigh an edge by its contacts in the window.")
    ] = False,
    seed: Seed = None,
    *,
    remember: Annotated[
        str | None,
        option("--remember", "A community back within this gets its id back.", metavar="D"),
    ] = None,
    half_life: Annotated[
        str | None, option("--half-life", "Contacts add up, and fade this fast.", metavar="D")
    ] = None,
    search: SearchFlags,
    files: FileFlags,
    reading: InputFlags,
    config: Config = None,
) -> None:
    """Follow the communities of a timestamped edge file through a sliding window."""
    if window is None and half_life is None:
        raise InputError("give --window, or --half-life, to say how long an edge lasts")
    length = None if window is None else parse_span("window", window)
    stride = parse_span("step", step)
    settings = LiveSettings(
        seed or 0,
        search.resolution,
        search.max_memberships,
        remember=_length("remember", remember),
        half_life=_length("half-life", half_life),
        weight_scale=search.weight_scale or LiveSettings.weight_scale,
        time_unit=reading.time_unit,
    )
    check_output(output, inner="")

    from clago_stream.atomic import replacing
    from clago_stream.graph.contacts import read_contacts
    from clago_stream.graph.notes import announce
    from clago_stream.live.windows import Windows
    from clago_stream.output.files import write_result
    from clago_stream.output.timeline import TIMELINE_FILES, shown, writing_timeline

    contacts = read_contacts(events, reading)
    windows = Windows(contacts, length, stride, count_contacts, settings, reading.repeats)
    if windows.unit_warning and any(map(has_unit, (window, step, remember, half_life))):
        logger.warning(windows.unit_warning)
    happened: Counter[str] = Counter()
    fit_seconds, steps_with_edges = 0.0, 0
    with replacing([output / name for name in TIMELINE_FILES]) as drafts:
        with (
            progress("Tracking") as report,
            writing_timeline(drafts[0], drafts[1], files.exact_ids) as timeline,
            closing(windows.follow(settings, search.threads)) as snapshots,
        ):
            started = time.perf_counter()
            for now in snapshots:
                fit_seconds += time.perf_counter() - started
                timeline.add(now.time, now.memberships, now.events)
                happened.update(event["event"] for event in now.events)
                steps_with_edges += now.edges > 0
                report(now.number, windows.steps)
                started = time.perf_counter()
        dropped = windows.dropped | contacts.notes
        announce(events, dropped, contacts.ids, None, reading)
        summary = {
            "nodes": len(now.memberships.ids),
            "edges": now.edges,
            "communities": len(now.memberships.communities),
            "time": shown(now.time),
            "contacts": len(contacts.times),
            "steps": windows.steps,
            "empty_steps": windows.steps - steps_with_edges,
            "events": dict(happened),
            "fit_seconds": round(fit_seconds, 4),
            "weight_scale": windows.weight_scale,
            "dropped": dropped,
            "guarded_ids": len(timeline.guarded_ids),
            "settings": {
                "window": length,
                "step": stride,
                "remember": settings.remember,
                "half_life": settings.half_life,
                "time_unit": reading.time_unit,
                "count_contacts": count_contacts,
                "seed": settings.seed,
                "resolution": settings.resolution,
                "max_memberships": settings.max_memberships,
                "weight_scale": settings.weight_scale,
            },
        }
        ids, gamma, communities = now.memberships
        write_result(
            output,
            ids,
            gamma,
            summary | {"community_ids": communities.tolist()},
            communities,
            files,
        )
    logger.info(
        f"Tracked {windows.steps:,} steps ({summary['empty_steps']:,} empty) with "
        f"{happened.total():,} events. The last has {summary['communities']:,} communities among "
        f"{summary['nodes']:,} nodes. Results are in {output}."
    )
