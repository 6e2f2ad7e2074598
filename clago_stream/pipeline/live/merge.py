"""A source that gives a topic's partitions in the order of their records' times."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clago_stream.model.batch import Weights
from clago_stream.records.message import Message
from clago_stream.transport.source import Partitioned

IDLE_SECONDS = 5.0  # a partition that has more, and gives none for this long, is not waited for
# A partition is not fetched while this much of it waits.
MOST_MESSAGES, MOST_BYTES = 10_000, 4 << 20
_FEW, _LONGEST_WAIT = 100, 0.1  # the messages and seconds of a poll that counts as waiting
_LOOK = 32  # messages: those behind one show whether its time is out of line
_PROBED = 8  # of each fetch, until some record has had a time of its own

OwnTimes = Callable[[Sequence[Message]], Weights]
"""Each message's first time of its own, or NaN."""


class _Queue:
    """One partition's waiting messages."""

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.times: Weights = np.zeros(0)
        self.size = 0
        self.silence = 0.0  # seconds spent waiting for it

    @property
    def is_full(self) -> bool:
        return len(self.messages) >= MOST_MESSAGES or self.size >= MOST_BYTES

    def add(self, messages: list[Message], times: Weights) -> None:
        self.messages += messages
        self.times = np.append(self.times, times)
        self.size += _size(messages)
        self.silence = 0.0

    def take(self, count: int) -> list[Message]:
        taken, self.messages = self.messages[:count], self.messages[count:]
        self.times, self.size = self.times[count:], self.size - _size(taken)
        return taken

    def turns(self, dated: bool) -> Weights:
        """When each message is due. They never fall, so the partition keeps its order."""
        times = self.times.copy()
        if not dated:
            times = np.array([(each.timestamp or 0) / 1000 for each in self.messages])
        known = np.flatnonzero(~np.isnan(times))
        if len(known):
            # One that is later than two behind it would hold those up, for ever if it is wrong.
            behind = sliding_window_view(np.append(times[known][1:], [np.inf] * _LOOK), _LOOK)
            is_early = (behind < times[known, None]).sum(axis=1) >= 2
            times[known[is_early]] = np.nan
        return np.fmax.accumulate(np.append(-np.inf, times))[1:]


def _size(messages: list[Message]) -> int:
    return sum(len(each.value or b"") for each in messages)


class Merge:
    """A message waits until no partition that has more to give can have an earlier one.

    Nothing that waits is in the journal or a bookmark, so after a crash it is fetched again.
    """

    def __init__(self, source: Partitioned, own_times: OwnTimes, dated: bool) -> None:
        self.name = source.name
        self._source, self._own_times, self._dated = source, own_times, dated
        self._queues: defaultdict[int, _Queue] = defaultdict(_Queue)
        self._waiting = 0
        self._following = True

    @property
    def connected(self) -> bool:
        return self._source.connected

    @property
    def problem(self) -> str | None:
        return self._source.problem

    def seek(self, bookmark: Mapping[str, Any] | None) -> None:
        self._queues.clear()
        self._waiting = 0
        self._source.seek(bookmark)

    def stop_at(self, bookmark: Mapping[str, Any] | None) -> None:
        self._following = False  # all before that end can be read, so it is worth the wait
        self._source.stop_at(bookmark)

    def poll(self, timeout: float) -> list[Message]:
        deadline = time.monotonic() + timeout
        while True:
            started = time.monotonic()
            self._source.hold({p for p, queue in self._queues.items() if queue.is_full})
            messages = self._source.poll(max(0.0, deadline - started))
            unread = self._source.unread()
            if len(unread) < 2 and not self._waiting:
                return messages
            # Time spent on the others' backlog, or on a busy machine, shows nobody to be idle.
            is_quiet = self._following and len(messages) < _FEW
            waited = min(time.monotonic() - started, _LONGEST_WAIT) if is_quiet else 0.0
            for partition, has_more in unread.items():
                queue = self._queues[partition]
                queue.silence += waited if has_more and not queue.is_full else 0.0
            self._add(messages)
            due = self._take_due({p for p, has_more in unread.items() if has_more})
            self._waiting += len(messages) - len(due)
            if due or not messages or time.monotonic() >= deadline:
                return due

    def finished(self) -> bool:
        return not self._waiting and self._source.finished()

    def bookmark(self, last_applied: Mapping[int, Message]) -> dict[str, Any]:
        return self._source.bookmark(last_applied)

    def commit(self, bookmark: Mapping[str, Any]) -> None:
        self._source.commit(bookmark)

    def lag(self) -> int | None:
        lag = self._source.lag()
        return None if lag is None else lag + self._waiting

    def close(self) -> None:
        """The source is its opener's to close."""

    def _add(self, messages: list[Message]) -> None:
        runs = defaultdict(list)
        for message in messages:
            runs[message.partition].append(message)
        for partition, run in runs.items():
            self._dated = self._dated or not np.isnan(self._own_times(run[:_PROBED])).all()
            times = self._own_times(run) if self._dated else np.full(len(run), np.nan)
            self._queues[partition].add(run, times)

    def _take_due(self, unfinished: set[int]) -> list[Message]:
        queues = dict(sorted(self._queues.items()))
        turns = {p: queue.turns(self._dated) for p, queue in queues.items()}
        watermark = np.inf
        for partition in unfinished:
            if (queue := queues[partition]).silence < IDLE_SECONDS:
                # The last few cannot be judged until more have come, if there is room for more.
                judged = turns[partition][: None if queue.size >= MOST_BYTES else -_LOOK]
                watermark = min(watermark, judged[-1] if len(judged) else -np.inf)
        messages, keys = [], [np.zeros(0)]
        for partition, queue in queues.items():
            count = int(np.searchsorted(turns[partition], watermark, side="right"))
            messages += queue.take(count)
            keys.append(turns[partition][:count])
        return [messages[each] for each in np.argsort(np.concatenate(keys), kind="stable").tolist()]
