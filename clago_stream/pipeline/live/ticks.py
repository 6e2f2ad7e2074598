"""Ticks: messages that a live consumer adds to its stream, to say when to settle."""

import time
from collections.abc import Callable

from clago_stream.records.message import Message
from clago_stream.transport.source import Source

TICKS = -1  # their partition. A tick's timestamp is set only if the stream was idle then.
# A tick's key, if it has one.
LAST = b"last"  # `--until-end` has reached the end
RESET = b"reset"  # the next records set the clock

BURST_SECONDS = 0.005  # a pause this long ends a burst; kafka-python's sends come closer together
TRICKLE_SECONDS = 0.25  # the longest that a record waits for a pause

# On a quiet stream an edge outstays the window by a hundredth of it, within these bounds.
_WINDOW_PART, _LEAST_IDLE_SECONDS, _MOST_IDLE_SECONDS = 0.01, 0.1, 10.0


def _now() -> int:
    return time.time_ns() // 1_000_000


class Ticker:
    """Polls a source, and decides by the clock where ticks fall between its messages."""

    def __init__(
        self, window: float | None, is_ageing: Callable[[], bool], owed: bool, reset: bool = False
    ) -> None:
        """`is_ageing` tells whether time alone can change the graph. `owed`: a tick is due."""
        self._window, self._reset = window, reset
        self._is_ageing = is_ageing
        self._ticked_at = self._heard_at = time.monotonic()
        self._owed_since = self._ticked_at if owed or reset else None
        self.following = True

    @property
    def owed(self) -> bool:
        return self._owed_since is not None or self._reset

    def poll(self, source: Source, timeout: float, number: int) -> list[Message]:
        """The source's next messages, or tick `number` alone, or nothing."""
        tick = Message(TICKS, number, number + 1, None, None)
        if self._reset:
            self._reset = False
            return [tick._replace(key=RESET)]
        if not self.following:
            if self.owed and source.finished():
                return [tick._replace(key=LAST)]
            return self._dated(source.poll(timeout))
        # The lag does not reach 0 while a partition is away, however well the others go.
        if self._owed_since is not None and (source.lag() == 0 or not source.connected):
            if time.monotonic() - self._owed_since >= TRICKLE_SECONDS:
                return [tick._replace(timestamp=_now() if source.connected else None)]
            timeout = min(timeout, BURST_SECONDS)
        if messages := source.poll(timeout):
            self._heard_at = time.monotonic()
            return self._dated(messages)
        if source.lag() == 0 and source.connected:
            return [tick._replace(timestamp=_now())] if self.owed or self._is_stale() else []
        # An open transaction, a torn tail or a lost broker must not hold up what came before it.
        return [tick] if self.owed and time.monotonic() - self._heard_at >= TRICKLE_SECONDS else []

    def note(self, messages: list[Message]) -> None:
        """These were handed on, new or replayed."""
        if messages[-1].partition == TICKS and messages[-1].key != RESET:
            self._ticked_at, self._owed_since = time.monotonic(), None
        elif self._owed_since is None:
            self._owed_since = time.monotonic()

    def _is_stale(self) -> bool:
        if self._window is None or not self._is_ageing():
            return False
        seconds = min(max(_WINDOW_PART * self._window, _LEAST_IDLE_SECONDS), _MOST_IDLE_SECONDS)
        return time.monotonic() - self._ticked_at >= seconds

    def _dated(self, messages: list[Message]) -> list[Message]:
        if self._window is None:
            return messages
        now = _now()
        return [m if (m.timestamp or 0) > 0 else Message(*m[:5], now) for m in messages]
