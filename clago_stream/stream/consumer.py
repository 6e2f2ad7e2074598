"""The consumer loop. One thread reads and decodes, one applies, and one writes checkpoints."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from clago_stream.errors import InputError
from clago_stream.settings import model_settings
from clago_stream.stream.address import Address
from clago_stream.stream.checkpoint import CheckpointWriter
from clago_stream.stream.checkpoint_format import Checkpoint
from clago_stream.stream.engine import Engine, WorkT
from clago_stream.stream.reader import Barrier, Reader
from clago_stream.stream.schedule import Schedule
from clago_stream.stream.source import Source
from clago_stream.stream.state import ClagEngine

logger = logging.getLogger(__name__)

READ_AHEAD = 3  # batches of a few megabytes: enough to even out the two threads' pace

Step = TypeVar("Step")


class Consumed(NamedTuple):
    """`counters` cover the whole stream; `new_records` only this run."""

    stream: str
    counters: dict[str, int]
    new_records: int


def _read_ahead(steps: Iterator[Step], thread: ThreadPoolExecutor) -> Iterator[Step]:
    coming = deque(thread.submit(lambda: next(steps, None)) for _ in range(READ_AHEAD))
    while (step := coming.popleft().result()) is not None:
        coming.append(thread.submit(lambda: next(steps, None)))
        yield step


class Consumer(Generic[WorkT]):
    """Feeds any source to any engine, so that each record counts once whenever the process dies."""

    def __init__(
        self,
        source: Source,
        engine: Engine[WorkT],
        writer: CheckpointWriter,
        counters: Mapping[str, int],
    ) -> None:
        """The source, the engine and `counters` are as one checkpoint left them, or all new."""
        self.counters = Counter({"records": 0, "rejected": 0, **counters})
        self._resumed = bool(counters)
        self._source = source
        self._engine = engine
        self._writer = writer
        self._writing: Future[None] | None = None
        self._ended = False

    def run(
        self,
        schedule: Schedule,
        should_stop: Callable[[], bool],
        report: Callable[[int, int | None], None],
    ) -> None:
        """Return when the source ends or `should_stop()`, with everything applied on the disk."""
        reader = Reader(self._source, self._engine, schedule)
        steps = reader.steps(lambda: should_stop() or self._has_failed(), self._resumed)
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
                self._finish_writing()

    def _has_failed(self) -> bool:
        writing = self._writing
        return self._ended or bool(writing and writing.done() and writing.exception())

    def _finish_writing(self) -> None:
        if self._writing is not None:
            self._writing.result()

    def _apply(self, work: WorkT) -> None:
        self.counters.update(self._engine.apply(work))
        self.counters.update(records=int(work.record_counts.sum()), rejected=len(work.rejected))
        for message, reason in work.rejected:
            place = f"partition {message.partition}, offset {message.offset}"
            logger.warning("rejected the message at %s of %s: %s", place, self._source.name, reason)

    def _commit(self, barrier: Barrier, thread: ThreadPoolExecutor) -> None:
        # 1. The reader took the positions and node ids after some message. Every record up to
        #    that message is now applied, and none beyond it.
        # 2. Wait for the previous write: its failure stops us, and only one copy is ever held.
        self._finish_writing()
        # 3. Copy the model. The stream waits for nothing after this.
        arrays = barrier.arrays | self._engine.snapshot()
        metadata = self._engine.describe() | {
            "engine": self._engine.name,
            "bookmark": barrier.bookmark,
            "counters": dict(self.counters),
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        # 4. In the background: write a draft, sync it, rename it, sync the folder, and drop old
        #    checkpoints. The rename commits. A crash before it resumes from the previous one.
        self._writing = thread.submit(self._writer.write, Checkpoint(metadata, arrays))


def _refuse_conflicts(given: Mapping[str, object], saved: Mapping[str, object], at: Path) -> None:
    for name, value in given.items():
        if value is not None and value != saved[name]:
            made = f"without --{name}" if saved[name] is None else f"with --{name} {saved[name]}"
            raise InputError(
                f"--{name} {value} conflicts with the checkpoint in {at}, made {made}: "
                "leave the flag out, or use another --checkpoint-dir"
            )


def consume(
    address: Address,
    folder: Path,
    *,
    k: int | None = None,
    method: str | None = None,
    seed: int | None = None,
    schedule: Schedule | None = None,
    until_end: bool = False,
    should_stop: Callable[[], bool] = lambda: False,
    report: Callable[[int, int | None], None] = lambda done, total: None,
) -> Consumed:
    """Apply a stream's records, resuming from `folder`. A setting left None is the saved one."""
    with closing(CheckpointWriter(folder)) as writer:
        if checkpoint := writer.newest():
            engine = ClagEngine.restore(checkpoint, folder)
            given = {"k": k, "method": method, "seed": seed}
            _refuse_conflicts(given, asdict(engine.model.settings), folder)
            bookmark, counters = checkpoint.metadata["bookmark"], checkpoint.metadata["counters"]
        else:
            engine = ClagEngine.start(model_settings(k, method, seed))
            bookmark, counters = None, {}
        del checkpoint  # else its arrays would stay in memory after the model outgrows them
        with closing(address.source()) as source:
            source.seek(bookmark)
            if until_end:
                source.stop_at(None)
            earlier = counters.get("records", 0)
            if counters:
                logger.info(f"Resuming {source.name} after {earlier:,} records.")
            consumer = Consumer(source, engine, writer, counters)
            consumer.run(schedule or Schedule(), should_stop, report)
    return Consumed(source.name, dict(consumer.counters), consumer.counters["records"] - earlier)
