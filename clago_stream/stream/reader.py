"""The consumer's first half: poll, decode, and mark where checkpoints fall."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple

from clago_stream.errors import ClagoError
from clago_stream.stream.checkpoint_format import Arrays
from clago_stream.stream.codec import Assembler
from clago_stream.stream.codec.parts import Joined
from clago_stream.stream.engine import Engine, WorkT
from clago_stream.stream.schedule import Schedule
from clago_stream.stream.source import Message, Source

POLL_SECONDS = 0.1  # the longest that an idle consumer takes to notice a signal
_LEAST_RECORD_BYTES = 3  # [0, []] in msgpack


class Barrier(NamedTuple):
    """Travels behind the records that a checkpoint covers, with the reader's share of it.

    So a checkpoint holds no position or node id from the messages read since.
    """

    bookmark: dict[str, Any]
    arrays: Arrays


def _most_records(message: Message) -> int:
    value = message.value.frame if isinstance(message.value, Joined) else message.value
    return 1 + len(value or b"") // _LEAST_RECORD_BYTES


class Reader(Generic[WorkT]):
    """The only user of the source and of the engine's decoding half while the consumer runs."""

    def __init__(self, source: Source, engine: Engine[WorkT], schedule: Schedule) -> None:
        self._source = source
        self._engine = engine
        self._schedule = schedule
        self._assembler = Assembler()
        self._waiting: deque[Message] = deque()
        self._last: dict[int, Message] = {}
        self._begin_interval()

    def steps(self, should_stop: Callable[[], bool], resumed: bool) -> Iterator[WorkT | Barrier]:
        """Work and barriers, in stream order. A barrier ends them if anything is unsaved."""
        failure = None
        while not should_stop() and (self._waiting or not self._source.finished()):
            if not self._waiting:
                try:
                    self._waiting += self._assembler.join(self._source.poll(POLL_SECONDS))
                except ClagoError as error:
                    failure = error  # what came before it is sound, so save that first
                    break
            if self._waiting:
                yield self._decode(self._take())
            if self._is_due():
                yield self._barrier()
        was_empty = not (resumed or self._last) and self._source.finished()
        if self._changed or was_empty:
            yield self._barrier()
        if failure is not None:
            raise failure

    def _begin_interval(self) -> None:
        self._records = 0
        self._changed = False
        self._deadline = time.monotonic() + self._schedule.seconds

    def _take(self) -> list[Message]:
        """So few messages that only the last can reach the next checkpoint's record count."""
        if self._schedule.records is None:
            messages = list(self._waiting)
            self._waiting.clear()
            return messages
        messages, room = [], self._schedule.records - self._records
        while self._waiting and room > 0:
            messages.append(self._waiting.popleft())
            room -= _most_records(messages[-1])
        return messages

    def _decode(self, messages: list[Message]) -> WorkT:
        work = self._engine.decode(messages)
        self._last |= {message.partition: message for message in messages}
        self._records += int(work.record_counts.sum())
        self._changed = True
        return work

    def _is_due(self) -> bool:
        if self._schedule.records is not None and self._records >= self._schedule.records:
            return True
        return self._changed and time.monotonic() >= self._deadline

    def _barrier(self) -> Barrier:
        barrier = Barrier(self._source.bookmark(self._last), self._engine.decoder_snapshot())
        self._begin_interval()
        return barrier
