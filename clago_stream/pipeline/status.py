"""How a consumer is doing. Its threads write here, and the metrics server reads."""

import time
from collections import deque
from dataclasses import dataclass, field

from clago_stream.records.patience import Patience
from clago_stream.transport.follower import Follower
from clago_stream.transport.source import Source

RATE_SECONDS = 10
STALL_SECONDS = 300  # Kafka's own default for a stuck consumer, max.poll.interval.ms


@dataclass
class Status:
    source: Source | None = None  # set while the consumer runs
    follower: Follower | None = None  # unless it stops at the stream's end
    decoding: Patience = field(default_factory=Patience)
    records: int = 0
    rejected: int = 0
    clock: float | None = None  # these three only with --live
    late: int | None = None
    ahead: int | None = None
    communities: int | None = None
    checkpoint_time: float | None = None  # seconds since the epoch
    checkpoint_seconds: float | None = None
    polled_at: float = field(default_factory=time.monotonic)
    # Records applied in each of the last few seconds that had any.
    _recent: deque[list[int]] = field(default_factory=lambda: deque(maxlen=RATE_SECONDS))

    def count(self, records: int, rejected: int) -> None:
        self.records += records
        self.rejected += rejected
        second = int(time.monotonic())
        if not self._recent or self._recent[-1][0] != second:
            self._recent.append([second, 0])
        self._recent[-1][1] += records

    def rate(self) -> float:
        now = time.monotonic()
        since = int(now) - RATE_SECONDS + 1
        applied = sum(count for second, count in self._recent.copy() if second >= since)
        return applied / (now - since)

    def problem(self) -> str | None:
        """Why the consumer is not healthy, if it is not."""
        source = self.source
        # First, since a blocked output stops the polls, and so what the source knows grows old.
        if self.follower and (problem := self.follower.problem()):
            return problem
        if source is None:
            return "not consuming"
        if problem := self.decoding.problem or source.problem:
            return problem
        if time.monotonic() - self.polled_at > STALL_SECONDS:
            return f"{source.name} was not polled for {STALL_SECONDS} s"
        return None
