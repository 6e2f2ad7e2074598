"""What the consumer loop needs from the thing that it feeds."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from clago_stream.checkpoint.format import Arrays, Checkpoint
from clago_stream.errors import InputError
from clago_stream.pipeline.outbox import OpenOutbox, Outbox
from clago_stream.records.decoder import Rejected
from clago_stream.records.message import Message
from clago_stream.records.message_reader import RECORDS, MessageReader
from clago_stream.records.settings import MessageSettings
from clago_stream.transport.source import Source

_SEEN = "messages/seen"
LIVE = "live"  # the name of the engine of `consume --live`


class Work(Protocol):
    """Decoded messages. The loop looks at this much of them."""

    @property
    def record_counts(self) -> NDArray[np.int64]: ...

    @property
    def rejected(self) -> Sequence[Rejected]: ...


class Applied(NamedTuple):
    """What to add to the counters, and the messages that only applying showed to be bad."""

    counts: Mapping[str, int]
    rejected: Sequence[Rejected] = ()
    clock: float | None = None


WorkT = TypeVar("WorkT", bound=Work)


class Engine(Protocol[WorkT]):
    """It has two halves, each on a thread of its own. Decoding runs ahead of applying.

    A checkpoint asks each half for its arrays when that half has passed the same message.
    """

    name: str
    outboxes: Mapping[str, OpenOutbox]  # those that `apply` needs

    def journal(self, source: Source) -> Source | None:
        """What to read in place of the source, if output must come out the same after a crash."""

    def decode(self, messages: Sequence[Message], strict: bool) -> WorkT:
        """Decode, without touching anything that `apply` uses.

        `record_counts` has an entry for each message read. With `strict`, the first rejected
        message is the last one read. After `Unavailable`, none has been read.
        """

    def decoder_snapshot(self) -> Arrays:
        """The decoding half's state, in arrays that later calls leave unchanged."""

    def apply(self, work: WorkT, outboxes: Mapping[str, Outbox]) -> Applied:
        """Update the model and emit any output."""

    def snapshot(self) -> Arrays:
        """The applying half's state, in arrays that later calls leave unchanged."""

    def describe(self) -> dict[str, Any]:
        """JSON for the checkpoint: "settings", and the "figures" that `clago inspect` shows."""


OpenEngine = Callable[[Checkpoint | None, Path], Engine[Any]]
"""Restores an engine from a checkpoint of the folder, or starts one."""


def refuse_conflicts(given: Mapping[str, object], saved: Mapping[str, object], at: Path) -> None:
    """Raise InputError for a flag that was given and is not the checkpoint's."""
    for name, value in given.items():
        if value is not None and value != saved.get(name):
            flag = "--" + name.replace("_", "-")
            made = f"without {flag}" if saved.get(name) is None else f"with {flag} {saved[name]}"
            remedy = "add --reset-clock, " if name == "time_unit" else ""
            raise InputError(
                f"{flag} {value} conflicts with the checkpoint in {at}, made {made}: "
                f"{remedy}leave the flag out, or use another --checkpoint-dir"
            )


def open_reader(given: MessageSettings, checkpoint: Checkpoint | None, live: bool) -> MessageReader:
    """What is given replaces what was saved: a topic's fields and schemas can change."""
    if checkpoint is None:
        return MessageReader(given, live)
    seen = int(checkpoint.arrays.get(_SEEN, [RECORDS])[0])
    return MessageReader(given.over(checkpoint.metadata.get("messages", {})), live, seen)


def reader_arrays(reader: MessageReader) -> Arrays:
    return {} if reader.seen == RECORDS else {_SEEN: np.array([reader.seen])}
