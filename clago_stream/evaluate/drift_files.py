"""Write a drifting graph and its truth."""

import gzip
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import msgpack
import numpy as np
from numpy.typing import NDArray

from clago_stream.atomic import replacing
from clago_stream.evaluate.drift import Frame
from clago_stream.output.files import write_communities
from clago_stream.output.timeline import writing_timeline
from clago_stream.transport.log.sink import LogSink

_EDGES_AT_ONCE = 1 << 13  # a message of about 100 kB


def _pieces(pairs: NDArray[np.int64]) -> Iterator[NDArray[np.int64]]:
    return (pairs[first : first + _EDGES_AT_ONCE] for first in range(0, len(pairs), _EDGES_AT_ONCE))


def change_messages(before: Frame | None, after: Frame) -> Iterator[bytes]:
    """Additions and removals are mixed, so that no state on the way lacks many edges."""
    added = after.pairs(before)
    removed = added[:0] if before is None else before.pairs(after)
    rows = np.column_stack([np.concatenate([added, removed]), np.zeros(len(added) + len(removed))])
    rows[len(added) :, 2] = 1
    rows = np.random.default_rng(0).permutation(rows.astype(np.int64))
    pack = msgpack.Packer().pack
    for piece in _pieces(rows):
        yield b"".join(pack({"remove" if gone else "add": [u, v]}) for u, v, gone in piece.tolist())


def write_drift(
    prefix: Path, frames: Iterable[Frame], changes: bool, report: Callable[[int], None]
) -> list[Path]:
    """Write all the files or none. Step t has the time t - 1, so `track` ends it at t."""
    suffixes = ["contacts.gz", "cmty", "timeline.csv", "events.jsonl"] + ["log"] * changes
    paths = [Path(f"{prefix}.{suffix}") for suffix in suffixes]
    with replacing(paths) as (contacts, communities, rows, events, *log), ExitStack() as files:
        file = files.enter_context(contacts.open("wb"))
        packed = files.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
        timeline = files.enter_context(writing_timeline(rows, events))
        sink = files.enter_context(closing(LogSink(log[0]))) if changes else None
        before = None
        for step, frame in enumerate(frames, 1):
            for piece in _pieces(frame.pairs()):
                lines = f"%d %d {step - 1}\n" * len(piece) % tuple(piece.ravel().tolist())
                packed.write(lines.encode())
            timeline.add(step, frame.truth, frame.events)
            if sink is not None:
                for message in change_messages(before, frame):
                    sink.send(message)
            before = frame
            report(step)
        write_communities(communities, frame.truth.ids, frame.truth.gamma)
    return paths
