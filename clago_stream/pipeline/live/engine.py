"""The tracker as a consumer's engine."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from clago_stream.checkpoint.format import Arrays, Checkpoint
from clago_stream.errors import InputError
from clago_stream.live.identity import Event
from clago_stream.live.timekeeper import Timekeeper
from clago_stream.live.tracker import Tracker, Update
from clago_stream.live.units import unit_warning
from clago_stream.model.adjacency import degrees
from clago_stream.model.arrays import prefixed, section
from clago_stream.model.threads import Threads
from clago_stream.output.memberships import memberships_in, read_next_id
from clago_stream.pipeline.engine import LIVE, Applied, open_reader, reader_arrays, refuse_conflicts
from clago_stream.pipeline.live import output
from clago_stream.pipeline.live.journal import Journal
from clago_stream.pipeline.live.merge import Merge
from clago_stream.pipeline.live.message_times import (
    held_arrays,
    held_messages,
    origin_among,
    own_times,
    with_message_times,
)
from clago_stream.pipeline.live.output import EVENTS, MEMBERSHIPS
from clago_stream.pipeline.live.ticks import LAST, RESET, TICKS, Ticker
from clago_stream.pipeline.outbox import OpenOutbox, Outbox
from clago_stream.pipeline.settings import LiveOptions, Places
from clago_stream.records.decoder import Rejected
from clago_stream.records.edit_decoder import decode_edits
from clago_stream.records.edit_layout import in_a_row
from clago_stream.records.edits import Edits
from clago_stream.records.message import Message
from clago_stream.records.message_reader import MessageReader
from clago_stream.records.records import Integers
from clago_stream.records.settings import USUAL, MessageSettings
from clago_stream.settings import DETECT, LiveSettings, ModelChoices, ReadOptions
from clago_stream.transport.address import Streams
from clago_stream.transport.source import Partitioned, Source

# On the applying thread: once with None when the engine has opened, and after each settling.
Observer = Callable[[Tracker, Update | None], None]

TIME = "time/"  # in front of the timekeeper's arrays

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
    messages: Sequence[Message] = ()
    stamped: NDArray[np.bool_] | None = None  # by edit: its time is its message's


def restore_tracker(checkpoint: Checkpoint, threads: Threads) -> Tracker:
    """For a reader, to whom the stream ends here: held records are decided and applied."""
    settings, keeper = LiveSettings.restored(checkpoint.metadata["settings"]), Timekeeper()
    tracker = Tracker.from_arrays(settings, threads, checkpoint.arrays)
    keeper.restore(section(TIME, checkpoint.arrays))
    for edits in keeper.release(tracker.graph, lambda origin, time: False):
        script = tracker.graph.script(edits)
        tracker.unsettled += tracker.graph.run(script, 0, len(edits.kinds), np.inf)
    return tracker


class LiveEngine:
    """Its output is a function of the messages and ticks, which its journal can give again."""

    name = LIVE

    def __init__(self, tracker: Tracker, folder: Path, reader: MessageReader) -> None:
        self.tracker = tracker
        self.keeper = Timekeeper()
        self._reader, self._per_second = reader, tracker.settings.per_second
        self._reset = self._may_warn = False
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
            saved = asdict(LiveSettings.restored(checkpoint.metadata["settings"]))
            if options.reset_clock and options.time_unit:
                saved = saved | {"time_unit": options.time_unit}
            refuse_conflicts(given, saved, folder)
            tracker = Tracker.from_arrays(LiveSettings(**saved), threads, checkpoint.arrays)
            engine = cls(tracker, folder, reader)
            arrays = checkpoint.arrays
            engine.keeper.restore(section(TIME, arrays), held_messages(arrays))
            engine._reset = bool(options.reset_clock)
            own = checkpoint.metadata["live"]
            engine._places, engine._dated = own["places"], own["dated"]
            engine._opening = own["opening"]
        engine._may_warn = options.counts_on_seconds and engine.tracker.settings.time_unit is None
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
        graph = self.tracker.graph
        if isinstance(source, Partitioned):
            # With a reader of its own, since it looks at messages out of their turn.
            reader = MessageReader(self._reader.settings, live=True)
            source = Merge(source, partial(own_times, reader, self._per_second), self._dated)
        owed = self.tracker.unsettled > 0 or self.keeper.held > 0 or self._opening is not None
        ticker = Ticker(
            graph.horizon if graph.expires else None, self._is_ageing, owed, self._reset
        )
        return Journal(source, ticker, self._folder)

    def decode(self, messages: Sequence[Message], strict: bool) -> Changes:
        if messages[0].partition == TICKS:  # a tick is polled alone
            return Changes(in_a_row([]), np.zeros(1, np.int64), tick=messages[0])
        edits, counts, rejected = decode_edits(messages, strict, self._reader, self._per_second)
        dated, stamped = len(edits.times) > 0, None
        if self.tracker.graph.expires:
            edits, stamped = with_message_times(edits, messages, counts)
        return Changes(edits, counts, rejected, dated, messages=messages, stamped=stamped)

    def decoder_snapshot(self) -> Arrays:
        return reader_arrays(self._reader)

    def apply(self, work: Changes, outboxes: Mapping[str, Outbox]) -> Applied:
        tracker, keeper, before = self.tracker, self.keeper, self._counts()
        if self._opening is not None:
            output.emit_memberships(tracker.memberships(), outboxes[MEMBERSHIPS])
            output.emit_events(self._opening, None, outboxes[EVENTS])
            self._opening = None
        self._dated |= work.dated
        if work.tick is None:
            origin = origin_among(work.messages, work.record_counts)
            self._apply(keeper.admit(tracker.graph, work.edits, work.stamped, origin), outboxes)
        else:
            self._tick(work.tick, outboxes)
        if self._may_warn and self._dated and (warning := unit_warning(tracker.graph.clock)):
            self._may_warn = False
            logger.warning(f"{warning}, with --reset-clock or an empty --checkpoint-dir")
        # One letter for a message, however many of its records are ahead.
        ahead = {
            each.origin[:2]: Rejected(each.origin, each.reason) for each in keeper.take_ahead()
        }
        counts = {name: count - before[name] for name, count in self._counts().items()}
        return Applied(counts, list(ahead.values()), self._clock())

    def snapshot(self) -> Arrays:
        kept = prefixed(TIME, self.keeper.to_arrays()) | held_arrays(self.keeper.origins())
        return self.tracker.to_arrays() | kept

    def describe(self) -> dict[str, Any]:
        tracker = self.tracker
        total = float(degrees(tracker.graph.adjacency()).sum()) * tracker.graph.scale
        figures = tracker.figures() | {
            "degree_total": int(total) if total.is_integer() else total,
            "unsettled": tracker.unsettled,
            "next_id": tracker.next_id,
            "clock": self._clock(),
            **self.keeper.counts(),
            "held": self.keeper.held,
        }
        own = {"places": self._places, "dated": self._dated, "opening": self._opening}
        return {
            "settings": asdict(tracker.settings),
            "figures": figures,
            "live": own,
            "messages": self._reader.settings.saved(),
        }

    def _apply(self, pieces: Iterable[Edits], outboxes: Mapping[str, Outbox]) -> None:
        graph = self.tracker.graph
        for edits in pieces:
            is_first = graph.expires and graph.clock == -np.inf
            if is_first and len(known := edits.times[~np.isnan(edits.times)]):
                graph.date(known[0])
            for update in self.tracker.applying(edits):
                self._publish(update, outboxes)

    def _tick(self, tick: Message, outboxes: Mapping[str, Outbox]) -> None:
        tracker, graph = self.tracker, self.tracker.graph
        if tick.key == RESET:
            self.keeper.reset()
            return

        def vouched(message: Message, time: float) -> bool:
            """No witness will come, or the record was sent at about the time that it names."""
            return tick.key == LAST or abs(time - (message.timestamp or 0) / 1000) <= graph.horizon

        self._apply(self.keeper.release(graph, vouched), outboxes)
        aged = tick.timestamp is not None and self._is_ageing()
        if aged:
            graph.advance((tick.timestamp or 0) / 1000)
        if aged or tracker.unsettled:
            self._publish(tracker.settle(), outboxes)

    def _counts(self) -> dict[str, int]:
        """The loop counts every record that was decoded: take off those that were not applied."""
        counts = self.tracker.graph.counts() | self.keeper.counts()
        return counts | {"records": -self.keeper.held - counts["ahead"]}

    def _clock(self) -> float | None:
        return self.tracker.graph.clock if self.tracker.graph.clock > -np.inf else None

    def _publish(self, update: Update, outboxes: Mapping[str, Outbox]) -> None:
        output.emit(update, outboxes)
        self._observer(self.tracker, update)

    def _is_ageing(self) -> bool:
        """Whether the wall clock expires edges. The reading thread asks too, as a hint."""
        graph = self.tracker.graph
        timed = graph.expires and not self._dated and graph.clock > -np.inf
        return timed and graph.arcs > 0
