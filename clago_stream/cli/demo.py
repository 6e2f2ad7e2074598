"""`clago demo`."""

import logging
import tempfile
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clago_stream.cli.consume import consume
from clago_stream.cli.finalize import finalize
from clago_stream.cli.flags.common import Output
from clago_stream.cli.flags.groups import option
from clago_stream.cli.generate import generate
from clago_stream.cli.produce import produce
from clago_stream.cli.results import check_output
from clago_stream.cli.score import score

if TYPE_CHECKING:
    from clago_stream.live.events import Change

_LIVE_ROW = "{:<6}{:<8}{:<24}{}"

NODES = 10_000  # the paper's second benchmark: done in a second, and not trivial

logger = logging.getLogger(__name__)


def _step(command: Callable[..., Any], *arguments: Path, **flags: Any) -> Any:
    """Run a command, and show how to type it."""

    def shown(value: Any) -> str:
        return value.name if isinstance(value, Path) else str(value)

    words = ["clago", command.__name__, *map(shown, arguments)]
    for name, value in flags.items():
        words += ["--" + name.replace("_", "-")] + ([] if value is True else [shown(value)])
    logger.info("\n$ " + " ".join(words))
    return command(*arguments, **flags)


def _describe(events: "list[Change]") -> list[str]:
    def ids(communities: list[int]) -> str:
        return "+".join(str(each) if each >= 0 else "?" for each in sorted(communities))

    sides = ((each["event"], filter(None, (each["from"], each["to"]))) for each in events)
    return sorted(f"{kind} {' -> '.join(map(ids, both))}" for kind, both in sides)


def _live(seed: int) -> None:
    from clago_stream.evaluate.drift import DriftSettings, generate_drift
    from clago_stream.evaluate.drift_scores import Comparison, drift_scores, renamed, track_frames
    from clago_stream.evaluate.lfr_settings import LfrSettings

    start = LfrSettings(3000, 20, 40, 60, 120, mixing=0.1, overlap=0, seed=seed)
    drift = DriftSettings(steps=7, move=0.05, births=1, deaths=1, merges=1, splits=1)
    print(
        f"{start.nodes:,} nodes, of which {drift.move:.0%} change community at each step. "
        f"Found communities are shown\nunder the ids of the planted ones that they match.\n"
    )
    print(_LIVE_ROW.format("Step", "ENMI", "Planted", "Found"))
    steps: list[Comparison] = []
    for number, now in enumerate(track_frames(list(generate_drift(start, drift))), 1):
        planted, found = ["the first graph"], [f"{len(now.found)} births"]
        if steps:
            planted = _describe(now.planted)
            found = _describe([renamed(each, steps[-1].names, now.names) for each in now.found])
        heading = [str(number), f"{now.enmi:.3f}"]
        for pair in zip_longest(planted, found, fillvalue=""):
            print(_LIVE_ROW.format(*heading, *pair), flush=True)
            heading = ["", ""]
        steps.append(now)
    scores = drift_scores(steps)
    print(
        f"\nFound {scores['real']} of {scores['planted']} planted events, "
        f"and {scores['reported'] - scores['real']} that were not planted."
    )


def demo(
    output: Output = Path("clago-demo"),
    seed: Annotated[int, option("--seed", "Seed of the generated graph.")] = 0,
    # Not read from CLAGO_LIVE, which is meant for `consume`.
    live: Annotated[
        bool, typer.Option("--live", help="Track a drifting graph instead. Writes no files.")
    ] = False,
) -> None:
    """Run the whole pipeline on a generated graph. It needs no broker."""
    if live:
        return _live(seed)
    check_output(output)
    with tempfile.TemporaryDirectory(prefix="clago-") as scratch:
        graph, log, checkpoints = (Path(scratch, name) for name in ("lfr", "lfr.log", "state"))
        _step(generate, output=graph, nodes=NODES, seed=seed)
        _step(produce, graph.with_suffix(".edges.gz"), log=log, passes=1)
        interrupted = _step(consume, log=log, checkpoint_dir=checkpoints, until_end=True)
        if interrupted:
            raise KeyboardInterrupt
        _step(finalize, checkpoints, output=output)
        _step(score, output, graph.with_suffix(".cmty"))
