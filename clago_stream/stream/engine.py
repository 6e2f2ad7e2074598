"""What the consumer loop needs from the thing that it feeds."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from clago_stream.stream.checkpoint_format import Arrays
from clago_stream.stream.codec import Rejected
from clago_stream.stream.source import Message


class Work(Protocol):
    """Decoded messages. The loop looks at this much of them."""

    @property
    def record_counts(self) -> NDArray[np.int64]: ...

    @property
    def rejected(self) -> Sequence[Rejected]: ...


WorkT = TypeVar("WorkT", bound=Work)


class Engine(Protocol[WorkT]):
    """It has two halves, each on a thread of its own. Decoding runs ahead of applying.

    A checkpoint asks each half for its arrays when that half has passed the same message.
    """

    name: str

    def decode(self, messages: Sequence[Message]) -> WorkT:
        """Decode, without touching anything that `apply` uses."""

    def decoder_snapshot(self) -> Arrays:
        """The decoding half's state, in arrays that later calls leave unchanged."""

    def apply(self, work: WorkT) -> Mapping[str, int]:
        """Update the model. Return what to add to the engine's own counters."""

    def snapshot(self) -> Arrays:
        """The applying half's state, in arrays that later calls leave unchanged."""

    def describe(self) -> dict[str, Any]:
        """JSON for the checkpoint: "settings", and the "figures" that `clago inspect` shows."""
