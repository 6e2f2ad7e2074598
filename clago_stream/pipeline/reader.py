"""The consumer's first half: poll, decode, and mark where checkpoints fall."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple

from clago_stream.checkpoint.format import Arrays
from clago_stream.errors import ClagoError, InputError, Unavailable
from clago_stream.pipeline.dead_letters import describe
from clago_stream.pipeline.engine import Engine, WorkT
from clago_stream.pipeline.settings import Schedule
from clago_stream.records.message import Message
from clago_stream.records.parts import Assembler, Joined
from clago_stream.records.patience import Patience
from clago_stream.transport.source import Source

POLL_SECONDS = 0.1  # the longest that an idle consumer takes to notice a signal
LOOK_SECONDS = 1.0  # how often an idle consumer looks whether its positions have moved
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


def _reach(bookmark: dict[str, Any]) -> int:
    return int(sum(bookmark["positions"].values()))


class Reader(Generic[WorkT]):
    """The only user of the source and of the engine's decoding half while the consumer runs."""

    def __init__(
        self, source: Source, engine: Engine[WorkT], schedule: Schedule, strict: bool
    ) -> None:
        """With `strict`, a bad message ends the stream, and no checkpoint covers it."""
        self.patience = Patience()
        self._strict = strict
        self._failure: ClagoError | None = None
        self._source = source
        self._engine = engine
        self._schedule = schedule
        self._assembler = Assembler()
        self._waiting: deque[Message] = deque()
        self._last: dict[int, Message] = {}
        self._next_look = 0.0
        self._saved_reach = _reach(source.bookmark({}))
        self._begin_interval()

    def steps(self, should_stop: Callable[[], bool], resumed: bool) -> Iterator[WorkT | Barrier]:
        """Work and barriers, in stream order. A barrier ends them if anything is unsaved."""
        while not (self._failure or should_stop() or self._is_finished()):
            if not self._waiting:
                try:
                    self._waiting += self._assembler.join(self._source.poll(POLL_SECONDS))
                except ClagoError as error:
                    self._failure = error  # what came before it is sound, so save that first
                    break
            if self._waiting and (work := self._try_decoding(self._take())) is not None:
                yield work
            if self._is_due():
                yield self._barrier()
        was_empty = not (resumed or self._last or self._failure) and self._source.finished()
        if self._changed or was_empty or (not self._failure and self._has_moved()):
            yield self._barrier()
        if self._failure is not None:
            raise self._failure

    def _is_finished(self) -> bool:
        return not self._waiting and self._source.finished()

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

    def _try_decoding(self, messages: list[Message]) -> WorkT | None:
        """What is not the messages' fault, such as a registry that is away, leaves them unread."""
        if not self.patience.is_due():
            time.sleep(POLL_SECONDS)
        else:
            try:
                work = self._decode(messages)
            except Unavailable as error:
                self.patience.failed(error)
            except ClagoError as error:
                self._failure = error
            else:
                self.patience.succeeded()
                return work
        self._waiting.extendleft(reversed(messages))
        return None

    def _decode(self, messages: list[Message]) -> WorkT:
        work = self._engine.decode(messages, self._strict)
        if self._strict and work.rejected:
            messages = messages[: len(work.record_counts) - 1]
            self._failure = InputError(
                f"stopped at {describe(work.rejected[0], self._source.name)}"
            )
        self._last |= {message.partition: message for message in messages}
        self._records += int(work.record_counts.sum())
        self._changed |= bool(messages)
        return work

    def _is_due(self) -> bool:
        if self._schedule.records is not None and self._records >= self._schedule.records:
            return True
        if time.monotonic() < self._deadline:
            return False
        if self._changed or time.monotonic() < self._next_look:
            return self._changed
        self._next_look = time.monotonic() + LOOK_SECONDS
        return self._has_moved()

    def _has_moved(self) -> bool:
        """Aborted messages and markers move a position too. Unsaved, they would expire unread."""
        return _reach(self._source.bookmark(self._last)) > self._saved_reach

    def _barrier(self) -> Barrier:
        barrier = Barrier(self._source.bookmark(self._last), self._engine.decoder_snapshot())
        self._saved_reach = _reach(barrier.bookmark)
        self._begin_interval()
        return barrier
