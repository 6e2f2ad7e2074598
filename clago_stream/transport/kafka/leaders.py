"""Ask each leader for its partitions' offsets, so that one that hangs holds up no other."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import NamedTuple

from kafka.errors import (
    KafkaError,
    LogTruncationError,
    OffsetOutOfRangeError,
    UnknownBrokerIdError,
)

from clago_stream.transport.kafka.admin import NO_EPOCH, NO_LEADER, Layout, in_background
from clago_stream.transport.kafka.fetcher import Fetcher

# kafka-python does not call these retriable, but the next check settles them.
_SETTLED_BY_A_CHECK = (LogTruncationError, OffsetOutOfRangeError, UnknownBrokerIdError)


def is_passing(error: KafkaError) -> bool:
    return bool(error.retriable) or isinstance(error, _SETTLED_BY_A_CHECK)


class Extent(NamedTuple):
    """Only a partition in doubt has more than its `end` looked up."""

    end: int
    beginning: int | None
    epoch_end: int | None


class Leaders:
    def __init__(self, fetcher: Fetcher) -> None:
        self._fetcher = fetcher
        self._asked: dict[int, Future[dict[int, Extent]]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._asked)

    def ask(self, layout: Layout, partitions: Iterable[int], doubted: Mapping[int, int]) -> None:
        """Return at once. `doubted` gives the epoch last fetched from each partition in doubt."""
        led = defaultdict(list)
        for partition in partitions:
            leader = layout.leaders[partition]
            # A leader from before the last batch fetched would seem to have lost it.
            if leader.epoch >= doubted.get(partition, NO_EPOCH):
                led[leader.broker].append(partition)
        for broker in led.keys() - self._asked.keys() - {NO_LEADER}:
            self._asked[broker] = in_background(partial(self._look, layout, led[broker], doubted))

    def answers(self, seconds: float) -> dict[int, Extent]:
        """What has arrived. It waits up to `seconds` for the first answer."""
        if seconds:
            wait(self._asked.values(), seconds, FIRST_COMPLETED)
        extents = {}
        for broker in [broker for broker, answer in self._asked.items() if answer.done()]:
            try:
                extents.update(self._asked.pop(broker).result())
            except KafkaError as error:
                if not is_passing(error):
                    raise
        return extents

    def forget(self) -> None:
        """Answers to earlier questions would be out of date."""
        self._asked.clear()

    def _look(
        self, layout: Layout, partitions: list[int], doubted: Mapping[int, int]
    ) -> dict[int, Extent]:
        epochs = {p: doubted[p] for p in partitions if p in doubted}
        beginnings = self._fetcher.beginnings(epochs) if epochs else {}
        ends = self._fetcher.ends(partitions)
        epoch_ends = {
            p: self._fetcher.epoch_end(p, layout.leaders[p], epoch)
            for p, epoch in epochs.items()
            if epoch != NO_EPOCH
        }
        return {p: Extent(ends[p], beginnings.get(p), epoch_ends.get(p)) for p in partitions}
