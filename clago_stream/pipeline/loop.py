"""The consumer loop. One thread reads and decodes, one applies, and one writes checkpoints."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import UTC, datetime
from typing import Any, Generic, NamedTuple, Self, TypeVar

from clago_stream.checkpoint.folder import CheckpointWriter
from clago_stream.checkpoint.format import Checkpoint
from clago_stream.errors import InputError
from clago_stream.pipeline import dead_letters
from clago_stream.pipeline.engine import Engine, WorkT
from clago_stream.pipeline.outbox import Mark, Outbox
from clago_stream.pipeline.reader import POLL_SECONDS, Barrier, Reader
from clago_stream.pipeline.settings import Schedule
from clago_stream.pipeline.status import Status
from clago_stream.transport.follower import AbandonedError, Follower
from clago_stream.transport.source import Source

logger = logging.getLogger(__name__)

READ_AHEAD = 3  # batches of a few megabytes: enough to even out the two threads' pace

Step = TypeVar("Step")


class Saved(NamedTuple):
    """The loop's own share of a checkpoint."""

    bookmark: dict[str, Any] | None
    counters: dict[str, int]
    marks: dict[str, Mark]
    written: float | None

    @classmethod
    def of(cls, checkpoint: Checkpoint | None) -> Self:
        if checkpoint is None:
            return cls(None, {}, {}, None)
        facts = checkpoint.metadata
        written = datetime.fromisoformat(facts["written"]).timestamp()
        return cls(facts["bookmark"], facts["counters"], facts.get("outboxes", {}), written)


def _awaited(future: Future[Step | None]) -> Step | None:
    """A signal may reach any thread, but its handler runs only when the main one wakes."""
    while not future.done():
        wait([future], POLL_SECONDS)
    return future.result()


def _read_ahead(steps: Iterator[Step], thread: ThreadPoolExecutor) -> Iterator[Step]:
    coming = deque(thread.submit(lambda: next(steps, None)) for _ in range(READ_AHEAD))
    while (step := _awaited(coming.popleft())) is not None:
        coming.append(thread.submit(lambda: next(steps, None)))
        yield step


class Consumer(Generic[WorkT]):
    """Feeds any source to any engine, so that each record counts once whenever the process dies."""

    def __init__(
        self,
        source: Source,
        engine: Engine[WorkT],
        writer: CheckpointWriter,
        saved: Saved,
        outboxes: Mapping[str, Outbox],
        status: Status,
        strict: bool,
    ) -> None:
        """The source, the engine and the outboxes are as `saved` left them."""
        self.counters = Counter({"records": 0, "rejected": 0, **saved.counters})
        self._saved = saved
        self._committed = self.counters.copy()
        self._source = source
        self._engine = engine
        self._writer = writer
        self._outboxes = outboxes
        self._dead_letters = dead_letters.DeadLetters(outboxes[dead_letters.OUTBOX], source.name)
        self._status = status
        self._strict = strict
        self._writing: Future[None] | None = None
        self._ended = False

    def save_start(self) -> None:
        """Write a checkpoint before this run's first message."""
        barrier = Barrier(self._source.bookmark({}), self._engine.decoder_snapshot())
        with ThreadPoolExecutor(1, "write") as writing:
            self._commit(barrier, writing)
        self._finish_writing()
        self._saved = self._saved._replace(bookmark=barrier.bookmark, written=time.time())

    def run(
        self,
        schedule: Schedule,
        should_stop: Callable[[], bool],
        report: Callable[[int, int | None], None],
    ) -> None:
        """Return when the source ends or `should_stop()`, with all of `counters` on the disk."""
        follower = self._status.follower = Follower(should_stop) if schedule.following else None
        try:
            for outbox in self._outboxes.values():
                outbox.connect(follower)
            self._run(schedule, should_stop, report)
        except AbandonedError as error:
            # No checkpoint may cover output that is not confirmed, so this ends as a crash would.
            self.counters = self._committed
            logger.warning(f"{error}; stopping at the last checkpoint, where the next run resumes")

    def _run(
        self,
        schedule: Schedule,
        should_stop: Callable[[], bool],
        report: Callable[[int, int | None], None],
    ) -> None:
        def before_poll() -> bool:
            self._status.polled_at = time.monotonic()
            return should_stop() or self._has_failed()

        reader = Reader(self._source, self._engine, schedule, self._strict)
        self._status.decoding = reader.patience
        steps = reader.steps(before_poll, resumed=self._saved.bookmark is not None)
        self._show_start()
        with ThreadPoolExecutor(1, "read") as reading, ThreadPoolExecutor(1, "write") as writing:
            try:
                for step in _read_ahead(steps, reading):
                    if isinstance(step, Barrier):
                        self._commit(step, writing)
                    else:
                        self._apply(step)
                        report(self.counters["records"], None)
            finally:
                self._ended = True
                self._explain_if_all_rejected()
                self._status.source = None
                self._finish_writing()

    def _show_start(self) -> None:
        status = self._status
        status.records, status.rejected = self.counters["records"], self.counters["rejected"]
        figures = self._engine.describe()["figures"]
        status.communities = figures.get("communities")
        self.counters.update({name: 0 for name in ("late", "ahead") if name in figures})
        self._show_time(figures.get("clock"))
        status.checkpoint_time = self._saved.written
        status.source = self._source

    def _show_time(self, clock: float | None) -> None:
        status = self._status
        status.clock = clock
        status.late, status.ahead = self.counters.get("late"), self.counters.get("ahead")

    def _has_failed(self) -> bool:
        writing = self._writing
        return self._ended or bool(writing and writing.done() and writing.exception())

    def _finish_writing(self) -> None:
        if self._writing is not None:
            self._writing.result()

    def _apply(self, work: WorkT) -> None:
        applied, before = self._engine.apply(work, self._outboxes), self.counters["records"]
        if self._strict and applied.rejected:
            # The reader is beyond it, so this ends as a crash would, at the last checkpoint.
            place = dead_letters.describe(applied.rejected[0], self._source.name)
            raise InputError(f"stopped at {place}")
        # With `strict`, the reader stops before a message that it rejects.
        rejected = [] if self._strict else [*work.rejected, *applied.rejected]
        self.counters.update(records=int(work.record_counts.sum()), rejected=len(rejected))
        self.counters.update(applied.counts)
        self._status.count(self.counters["records"] - before, len(rejected))
        self._show_time(applied.clock)
        self._dead_letters.add(rejected)
        if rejected and (
            self.counters["rejected"] >= dead_letters.TELLING or self._source.lag() == 0
        ):
            self._explain_if_all_rejected()
        for outbox in self._outboxes.values():
            outbox.flush()

    def _explain_if_all_rejected(self) -> None:
        if not self.counters["records"]:
            self._dead_letters.explain(self.counters["rejected"])

    def _commit(self, barrier: Barrier, thread: ThreadPoolExecutor) -> None:
        # 1. The reader took the positions and node ids after some message. Every record up to
        #    that message is now applied, and none beyond it.
        # 2. Wait for the previous write: its failure stops us, and only one copy is ever held.
        self._finish_writing()
        # 3. Make the output durable. The mark of an outbox that this run lacks is kept.
        started = time.monotonic()
        marks = self._saved.marks | {name: each.seal() for name, each in self._outboxes.items()}
        # 4. Copy the model. The stream waits for nothing after this.
        arrays = barrier.arrays | self._engine.snapshot()
        metadata = self._engine.describe() | {
            "engine": self._engine.name,
            "bookmark": barrier.bookmark,
            "counters": dict(self.counters),
            "outboxes": marks,
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        self._committed = self.counters.copy()
        # 5. In the background: write a draft, sync it, rename it, sync the folder, and drop old
        #    checkpoints. The rename commits. A crash before it resumes from the previous one.
        self._writing = thread.submit(self._write, Checkpoint(metadata, arrays), started)

    def _write(self, checkpoint: Checkpoint, started: float) -> None:
        self._writer.write(checkpoint)
        self._status.checkpoint_seconds = time.monotonic() - started
        self._status.checkpoint_time = time.time()
        self._status.communities = checkpoint.metadata["figures"].get("communities")
        # 6. Tell the group, for lag tools. Nothing reads that back.
        self._source.commit(checkpoint.metadata["bookmark"])
