"""The bounded pass against the memory floor, `consume` against that pass, and checkpoints."""

import tempfile
from contextlib import closing
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import Run, capped, clago, generated, seconds, table
from clago_stream.checkpoint.folder import read_newest
from clago_stream.fit.replay import batches
from clago_stream.model.arrays import aligned_zeros, at
from clago_stream.model.batch import Batch, Indices
from clago_stream.model.bounded import ARCS_AHEAD, ROW
from clago_stream.model.clag import Clag
from clago_stream.model.intrinsics import prefetch
from clago_stream.model.jit import kernel
from clago_stream.pipeline.clag_engine import ClagEngine
from clago_stream.records.node_table import NodeTable
from clago_stream.settings import ModelChoices, ModelSettings
from clago_stream.transport.address import Address

NODES, K, PASSES, REPEATS = capped(1_000_000), 1500, 5, 3


@kernel
def _increment(rows: Indices, neighbours: Indices) -> None:
    """The memory floor: one prefetched increment for each arc, and nothing else."""
    last = len(neighbours) - 1
    for arc in range(last + 1):
        prefetch(rows, np.int64(neighbours[min(arc + ARCS_AHEAD, last)]) * ROW)
        rows[at(neighbours[arc]), 0] += 1


def decoded(log: Path) -> list[Batch]:
    with closing(Address(log).source()) as source:
        return list(batches(source, None, NodeTable()))


def floor(records: list[Batch]) -> None:
    rows = aligned_zeros((NODES, ROW), np.int32)
    for batch in records:
        _increment(rows, batch.neighbours)


def bounded(records: list[Batch]) -> None:
    model = Clag(ModelSettings(K))
    for batch in records:
        model.absorb(batch)


def consume(*stream: object) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        return clago("consume", *stream, "--checkpoint-dir", folder, "--k", K, "--until-end")


def passes(folder: Path) -> None:
    log = folder / "nodes.log"
    clago("produce", generated(NODES), "--log", log, "--passes", PASSES)
    records = decoded(log)
    floor(records[:1]), bounded(records[:1])
    rounds = [
        (
            seconds(floor, records),
            seconds(bounded, records),
            *consume("--log", log, "--summary-size", 0)[:2],
            *consume("--log", log)[:2],
        )
        for _ in range(REPEATS)
    ]
    lowest, absorbing, bare, bare_peak, consuming, peak = map(median, zip(*rounds, strict=True))
    rows = [
        ("memory floor", lowest / PASSES, None, None),
        ("bounded update, to the floor", absorbing / PASSES, absorbing / lowest, None),
        (
            "`consume --summary-size 0`, to the update",
            bare / PASSES,
            bare / absorbing,
            round(bare_peak),
        ),
        ("`consume`, to the row above", consuming / PASSES, consuming / bare, round(peak)),
    ]
    table(f"A pass over {NODES:,} nodes, k = {K}", ("", "Seconds", "Ratio", "Peak MB"), rows)


def checkpoints(folder: Path) -> None:
    command = ("consume", "--log", folder / "nodes.log", "--checkpoint-dir", folder / "state")
    clago(*command, "--k", K, "--until-end")
    resuming = median(clago(*command, "--until-end").seconds for _ in range(REPEATS))
    path, checkpoint = read_newest(folder / "state")
    engine = ClagEngine.open(checkpoint, path, ModelChoices())
    holding = max(
        seconds(lambda: (engine.decoder_snapshot(), engine.snapshot(), engine.describe()))
        for _ in range(REPEATS)
    )
    reading = median(seconds(path.read_bytes) for _ in range(REPEATS))
    rows = [
        ("reading the file's bytes", reading, None),
        ("the stream waits for a checkpoint", holding, holding / reading),
        ("resuming: a whole `consume` with nothing new", resuming, resuming / reading),
    ]
    table(f"A checkpoint of {NODES:,} nodes", ("", "Seconds", "Ratio"), rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        passes(Path(folder))
        checkpoints(Path(folder))
