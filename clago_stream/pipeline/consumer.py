"""Open a folder, a stream, an engine and its outboxes, and run the loop on them."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, nullcontext
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from clago_stream.checkpoint.folder import CheckpointWriter, understanding
from clago_stream.pipeline import dead_letters
from clago_stream.pipeline.engine import OpenEngine
from clago_stream.pipeline.live.journal_files import covers
from clago_stream.pipeline.loop import Consumer, Saved
from clago_stream.pipeline.outbox import FileOutbox, Mark, OpenOutbox, Outbox, TopicOutbox
from clago_stream.pipeline.settings import ConsumerSettings
from clago_stream.pipeline.status import Status
from clago_stream.transport.address import Address
from clago_stream.transport.source import Source, Truncated

logger = logging.getLogger(__name__)


class Consumed(NamedTuple):
    """`counters` cover the whole stream; `new_records` only this run."""

    stream: str
    counters: dict[str, int]
    new_records: int


def _open_outboxes(
    wanted: Mapping[str, OpenOutbox], saved: Saved, owner: str, stack: ExitStack
) -> dict[str, Outbox]:
    outboxes = {}
    for name, open_outbox in wanted.items():
        # Not random: a crash before the first checkpoint must find its own entries again.
        token = sha256(f"{owner} {name}".encode(errors="replace")).hexdigest()[:8]
        mark = saved.marks.get(name, Mark(owner=token, length=0))
        outboxes[name] = stack.enter_context(closing(open_outbox(mark)))
    return outboxes


def _raised(saved: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Whether a flag has changed a saved setting. One that an older format lacks does not count."""
    return any(now["settings"].get(name) != value for name, value in saved["settings"].items())


def _resume(
    address: Address,
    writer: CheckpointWriter,
    folder: Path,
    open_engine: OpenEngine,
    settings: ConsumerSettings,
    status: Status,
    stack: ExitStack,
) -> tuple[Source, Consumer[Any]]:
    letters: OpenOutbox = partial(FileOutbox, folder / dead_letters.FILE_NAME)
    if settings.dead_letters is not None:
        letters = partial(TopicOutbox, settings.dead_letters)
    checkpoint = writer.newest()
    with understanding(folder) if checkpoint else nullcontext():
        engine, saved = open_engine(checkpoint, folder), Saved.of(checkpoint)
        is_changed = checkpoint is not None and _raised(checkpoint.metadata, engine.describe())
    del checkpoint  # else its arrays would stay in memory after the model outgrows them
    source = stack.enter_context(closing(address.source(settings.group, settings.skip_lost)))
    if (journal := engine.journal(source)) is not None:
        source = stack.enter_context(closing(journal))
    source.seek(saved.bookmark)
    if settings.until_end:
        source.stop_at(None)
    if saved.bookmark is not None:
        earlier = saved.counters.get("records", 0)
        logger.info(f"Resuming {source.name} after {earlier:,} records.")
        source.commit(saved.bookmark)  # the last run may have died before it could
    owner = f"{folder.resolve()} {source.name}"
    # Only now that the stream is known to be the right one, since opening cuts files back.
    opened = _open_outboxes({**engine.outboxes, dead_letters.OUTBOX: letters}, saved, owner, stack)
    strict = settings.on_error == "fail"
    consumer = Consumer(source, engine, writer, saved, opened, status, strict)
    if saved.bookmark is None:
        if journal is not None:
            consumer.save_start()  # so that no output lacks a checkpoint to rest on
    else:
        now, before = source.bookmark({})["positions"], saved.bookmark["positions"]
        # An accepted loss or a new setting must be kept even if no message follows it.
        if is_changed or not covers(now, before) or (journal is None and now != before):
            consumer.save_start()
    return source, consumer


def consume(
    address: Address,
    folder: Path,
    open_engine: OpenEngine,
    settings: ConsumerSettings,
    *,
    should_stop: Callable[[], bool] = lambda: False,
    report: Callable[[int, int | None], None] = lambda done, total: None,
    status: Status | None = None,
) -> Consumed:
    """Apply a stream's records, resuming from `folder`."""
    status, earlier = status or Status(), None
    with closing(CheckpointWriter(folder)) as writer:
        while True:
            with ExitStack() as stack:
                source, consumer = _resume(
                    address, writer, folder, open_engine, settings, status, stack
                )
                earlier = consumer.counters["records"] if earlier is None else earlier
                try:
                    consumer.run(settings.schedule, should_stop, report)
                except Truncated:
                    # What was applied is saved. Resuming from that takes every part back together.
                    if not settings.skip_lost:
                        raise
                else:
                    counters = dict(consumer.counters)
                    return Consumed(source.name, counters, counters["records"] - earlier)
            del consumer  # so that two models are never held
