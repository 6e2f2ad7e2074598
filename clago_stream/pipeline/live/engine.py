"""The tracker as a consumer's engine."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from clago_stream.checkpoint.format import Arrays, Checkpoint
from clago_stream.errors import InputError
from clago_stream.live.identity import Event
from clago_stream.live.tracker import Tracker, Update
from clago_stream.model.adjacency import degrees
from clago_stream.model.threads import Threads
from clago_stream.output.memberships import memberships_in, read_next_id
from clago_stream.pipeline.engine import LIVE, open_reader, reader_arrays, refuse_conflicts
from clago_stream.pipeline.live import output
from clago_stream.pipeline.live.journal import Journal
from clago_stream.pipeline.live.output import EVENTS, MEMBERSHIPS
from clago_stream.pipeline.live.ticks import TICKS, Ticker
from clago_stream.pipeline.outbox import OpenOutbox, Outbox
from clago_stream.pipeline.settings import LiveOptions, Places
from clago_stream.records.decoder import Rejected
from clago_stream.records.edit_decoder import decode_edits
from clago_stream.records.edit_layout import in_a_row
from clago_stream.records.edits import ADD, REPLACE, Edits
from clago_stream.records.message import Message
from clago_stream.records.message_reader import MessageReader
from clago_stream.records.records import Integers
from clago_stream.records.settings import USUAL, MessageSettings
from clago_stream.settings import DETECT, LiveSettings, ModelChoices, ReadOptions
from clago_stream.transport.address import Streams
from clago_stream.transport.source import Source

# On the applying thread: once with None when the engine has opened, and after each settling.
Observer = Callable[[Tracker, Update | None], None]

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class LiveSetup:
    """What a live engine opens with. `reading` is for the graph that it may start from."""

    options: LiveOptions
    model: ModelChoices = field(default_factory=ModelChoices)
    reading: ReadOptions = DETECT
    streams: Streams = field(default_factory=Streams)
    messages: MessageSettings = USUAL
    observer: Observer = lambda tracker, update: None

    def __post_init__(self) -> None:
        self.options.check(self.model)


class Changes(NamedTuple):
    """Edits, or a tick. `dated` tells whether any record carried its own time."""

    edits: Edits
    record_counts: Integers
    rejected: Sequence[Rejected] = ()
    dated: bool = False
    tick: Message | None = None


def _with_message_times(edits: Edits, messages: Sequence[Message], counts: Integers) -> Edits:
    stamps = np.array([message.timestamp for message in messages[: len(counts)]], np.float64)
    times = np.repeat(stamps / 1000, counts)
    # A removal needs no time, and a tombstone cannot carry one in the records' own unit.
    times[(edits.kinds != REPLACE) & (edits.kinds != ADD)] = np.nan
    if len(edits.times):
        times = np.where(np.isnan(edits.times), times, edits.times)
    return edits._replace(times=times)


def restore_tracker(checkpoint: Checkpoint, threads: Threads) -> Tracker:
    settings = LiveSettings(**checkpoint.metadata["settings"])
    return Tracker.from_arrays(settings, threads, checkpoint.arrays)


class LiveEngine:
    """Its output is a function of the messages and ticks, which its journal can give again."""

    name = LIVE

    def __init__(self, tracker: Tracker, folder: Path, reader: MessageReader) -> None:
        self.tracker = tracker
        self._reader = reader
        self.outboxes: Mapping[str, OpenOutbox] = {}
        self._folder = folder
        self._observer: Observer = lambda tracker, update: None
        self._places: Places = {}
        self._dated = False  # some record has carried its own time
        self._opening: list[Event] | None = None  # of a start from a result, until it is published

    @classmethod
    def open(cls, checkpoint: Checkpoint | None, folder: Path, setup: LiveSetup) -> Self:
        """Start or resume."""
        options, given = setup.options, setup.options.given(setup.model)
        settings, threads = LiveSettings(**given), Threads(options.threads)
        reader = open_reader(setup.messages, checkpoint, live=True)
        if checkpoint is None:
            engine = cls(Tracker(settings, threads), folder, reader)
        elif checkpoint.metadata["engine"] != cls.name:
            raise InputError(
                f"--live conflicts with the checkpoint in {folder}, made without --live: "
                "leave the flag out, or use another --checkpoint-dir"
            )
        else:
            refuse_conflicts(given, checkpoint.metadata["settings"], folder)
            engine = cls(restore_tracker(checkpoint, threads), folder, reader)
            own = checkpoint.metadata["live"]
            engine._places, engine._dated = own["places"], own["dated"]
            engine._opening = own["opening"]
        engine._places = engine._places | options.places()
        engine.outboxes = output.outboxes_at(
            engine._places, folder, setup.streams, is_new=checkpoint is None
        )
        if options.start_from is not None and checkpoint is not None:
            logger.info(f"--start-from is ignored: {folder} has a checkpoint to resume from.")
        elif options.start_from is not None and options.graph is not None:
            from clago_stream.graph.read import read_graph  # only now: the readers load slowly

            graph = read_graph(options.graph, setup.reading)
            gamma = memberships_in(graph, options.start_from, setup.reading.encoding)
            next_id = read_next_id(options.start_from)
            engine._opening = engine.tracker.start(graph, gamma, next_id=next_id).events
        engine._observer = setup.observer
        setup.observer(engine.tracker, None)
        return engine

    def journal(self, source: Source) -> Source:
        owed = self.tracker.unsettled > 0 or self._opening is not None
        ticker = Ticker(self.tracker.settings.window, self._is_ageing, owed)
        return Journal(source, ticker, self._folder)

    def decode(self, messages: Sequence[Message], strict: bool) -> Changes:
        if messages[0].partition == TICKS:  # a tick is polled alone
            return Changes(in_a_row([]), np.zeros(1, np.int64), tick=messages[0])
        edits, counts, rejected = decode_edits(messages, strict, self._reader)
        dated = len(edits.times) > 0
        if self.tracker.settings.window is not None:
            edits = _with_message_times(edits, messages, counts)
        return Changes(edits, counts, rejected, dated)

    def decoder_snapshot(self) -> Arrays:
        return reader_arrays(self._reader)

    def apply(self, work: Changes, outboxes: Mapping[str, Outbox]) -> Mapping[str, int]:
        tracker, before = self.tracker, self.tracker.graph.counts()
        if self._opening is not None:
            output.emit_memberships(tracker.memberships(), outboxes[MEMBERSHIPS])
            output.emit_events(self._opening, None, outboxes[EVENTS])
            self._opening = None
        self._dated |= work.dated
        times = work.edits.times
        if tracker.graph.clock == -np.inf and len(known := times[~np.isnan(times)]):
            tracker.graph.date(known[0])
        for update in tracker.applying(work.edits):
            self._publish(update, outboxes)
        if work.tick is not None:
            aged = work.tick.timestamp is not None and self._is_ageing()
            if aged:
                tracker.graph.advance((work.tick.timestamp or 0) / 1000)
            if aged or tracker.unsettled:
                self._publish(tracker.settle(), outboxes)
        return {name: count - before[name] for name, count in tracker.graph.counts().items()}

    def snapshot(self) -> Arrays:
        return self.tracker.to_arrays()

    def describe(self) -> dict[str, Any]:
        tracker = self.tracker
        total = float(degrees(tracker.graph.adjacency()).sum())
        figures = tracker.figures() | {
            "degree_total": int(total) if total.is_integer() else total,
            "unsettled": tracker.unsettled,
            "next_id": tracker.next_id,
        }
        own = {"places": self._places, "dated": self._dated, "opening": self._opening}
        return {
            "settings": asdict(tracker.settings),
            "figures": figures,
            "live": own,
            "messages": self._reader.settings.saved(),
        }

    def _publish(self, update: Update, outboxes: Mapping[str, Outbox]) -> None:
        output.emit(update, outboxes)
        self._observer(self.tracker, update)

    def _is_ageing(self) -> bool:
        """Whether the wall clock expires edges. The reading thread asks too, as a hint."""
        graph = self.tracker.graph
        timed = graph.window is not None and not self._dated and graph.clock > -np.inf
        return timed and graph.arcs > 0
