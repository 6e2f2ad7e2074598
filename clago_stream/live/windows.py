"""A window that slides over timestamped edges, and the communities that it sees."""

import logging
import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from clago_stream.errors import InputError
from clago_stream.graph.contacts import Contacts
from clago_stream.live.adjacency import FADED
from clago_stream.live.events import Event, with_ids
from clago_stream.live.graph import LiveGraph
from clago_stream.live.steps import Steps, moment_of
from clago_stream.live.timekeeper import WITNESSES
from clago_stream.live.tracker import Memberships, Tracker
from clago_stream.live.units import date_warning, is_finer_unit, is_within_reason, unit_warning
from clago_stream.model.batch import MAX_WEIGHT, Weights
from clago_stream.model.threads import Threads
from clago_stream.records.edits import ADD, Edits
from clago_stream.settings import LiveSettings

logger = logging.getLogger(__name__)

# A step takes milliseconds and writes every node again, so more is almost surely a wrong unit.
MAX_STEPS = 1_000_000
ON_DEMAND = 2**62  # as `settle_every`: the tracker never settles by itself

_USUAL = LiveSettings()

Time = int | float | datetime


class Snapshot(NamedTuple):
    """The end of a step. `number` counts from 1, skipped steps included."""

    number: int
    time: Time
    memberships: Memberships
    events: list[Event]
    edges: int


def _far_ahead(times: Weights, window: float) -> int:
    """How many of these sorted times are in a finer unit than most, or alone beyond reason."""
    end, middle = len(times), times[(len(times) - 1) // 2]
    if (finer := is_finer_unit(times, middle)).any():
        end = int(finer.argmax())
    if end > WITNESSES:
        last, before = times[end - 1], times[end - 2]
        end -= last - before > before - times[0] and not is_within_reason(last, before, window)
    return int(len(times) - end)


class Windows:
    """A step ends at each multiple of `step`, and sees `end - window <= time < end`.

    The first step is the first to end after a contact, and the last is the first to end after all.
    """

    def __init__(
        self,
        contacts: Contacts,
        window: float | None,
        step: float,
        counting: bool,
        settings: LiveSettings = _USUAL,
        repeats: str | None = None,
    ) -> None:
        """`settings` give the times' unit, and the half-life that may stand in for a window.

        A pair's latest contact gives its weight, unless `counting` or `repeats` is given.
        """
        if repeats == "max" and (counting or settings.half_life is not None):
            raise InputError(
                "with --count-contacts or --half-life, repeats add up: leave out --repeats max"
            )
        self._merge = np.maximum if repeats == "max" else np.add if counting or repeats else None
        self.ids, self._length = contacts.ids, window and float(window)
        if window is None:
            if settings.half_life is None:
                raise InputError("give --window, or --half-life, to say how long an edge lasts")
            window = FADED * settings.half_life
        self._steps = Steps(window, step)
        self._dated = contacts.notes.get("times") == "dates"
        loops = contacts.sources == contacts.targets
        kept = np.flatnonzero(~loops & (contacts.weights > 0 if len(contacts.weights) else True))
        self.dropped = {"self_loops": int(loops.sum())}
        if weightless := len(loops) - len(kept) - int(loops.sum()):
            self.dropped["zero_weights"] = weightless
        if not len(kept):
            raise InputError("there is nothing to track: no row joins two different nodes")

        kept = kept[np.argsort(contacts.times[kept], kind="stable")]
        in_seconds = self._dated or contacts.notes.get("times") == "durations"
        times = contacts.times[kept] / (1 if in_seconds else settings.per_second)
        if ahead := _far_ahead(times, window):
            self.dropped["ahead"] = ahead
            logger.warning(
                f"rows dropped for a time far ahead of the others: {ahead:,}, from "
                f"{times[-ahead]:.15g} on, where the rest end at {times[-ahead - 1]:.15g}"
            )
        kept, self._times = kept[: len(kept) - ahead], times[: len(kept) - ahead]
        first, last = self._times[[0, -1]].tolist()
        self.unit_warning = None
        self.weight_scale: dict[str, Any] | None = None
        if not (in_seconds or settings.time_unit):
            self.unit_warning = unit_warning(last) or date_warning(first, last, window, step)
        self._weighted = len(contacts.weights) > 0
        self._weights = contacts.weights[kept] if self._weighted else np.ones(len(kept))
        sources, targets = contacts.sources[kept], contacts.targets[kept]
        keys = np.minimum(sources, targets) * np.int64(len(self.ids)) + np.maximum(sources, targets)
        self._keys, self._pairs = np.unique(keys, return_inverse=True)
        self._check(window, step)
        try:
            self._first, self._last = map(self._steps.after, self._times[[0, -1]])
            self._time(self._last), float(self._steps.start(self._first))
        except OverflowError:
            cause = "the window or step reaches beyond the range of times"
            raise InputError(cause + self._hint()) from None
        self.steps = self._last - self._first + 1

    def _hint(self) -> str:
        return f". The {self.unit_warning}" if self.unit_warning else ""

    def _check(self, window: float, step: float) -> None:
        covered = float(np.minimum(np.diff(self._times), window).sum())
        if covered > MAX_STEPS * step:
            raise InputError(
                f"a step of {step:g} makes about {covered / step:.3g} steps with edges, and the "
                f"limit is {MAX_STEPS:,}: take a longer step, in the unit of the file's times"
                + self._hint()
            )
        largest = float(np.abs(self._times[[0, -1]]).max())
        if min(window, step) < 2 * math.ulp(largest):
            raise InputError(f"the window or step is too short for times near {largest:g}")

    def _time(self, multiple: int) -> Time:
        end = self._steps.end(multiple)
        if self._dated:
            return moment_of(end)
        return int(end) if end.denominator == 1 else float(end)

    def _spans(self) -> Iterator[tuple[int, int, int]]:
        """Each step's multiple and range of contacts. Of a run of empty steps, only the first."""
        multiple, was_empty = self._first, False
        while multiple <= self._last:
            span = self._steps.start(multiple), self._steps.end(multiple)
            low, high = np.searchsorted(self._times, list(map(float, span)))
            if low < high or not was_empty or multiple == self._last:
                yield multiple, int(low), int(high)
            multiple, was_empty = multiple + 1, low == high
            if was_empty and high < len(self._times):
                multiple = max(multiple, self._steps.after(self._times[high]))

    def _changes(self) -> Iterator[tuple[int, Edits]]:
        """For each step, the pairs that enter, leave or change weight."""
        counts, totals = np.zeros(len(self._keys), np.int64), np.zeros(len(self._keys))
        held: Weights = np.zeros(len(self._keys))
        old_low = old_high = seen = 0
        for multiple, low, high in self._spans():
            leaving, entering = slice(old_low, min(low, old_high)), slice(max(low, old_high), high)
            gone, come = self._pairs[leaving], self._pairs[entering]
            np.subtract.at(counts, gone, 1)
            totals[gone[counts[gone] == 0]] = 0
            np.add.at(counts, come, 1)
            touched = np.concatenate([gone, come])
            if self._merge is None or (self._merge is np.maximum and not self._weighted):
                totals[come] = self._weights[entering]
            elif self._weighted:  # afresh: subtracting a heavy contact would erase the light ones
                totals[self._pairs[low:high]] = 0
                self._merge.at(totals, self._pairs[low:high], self._weights[low:high])
            else:
                totals[touched] = counts[touched]
            pairs = np.unique(touched[totals[touched] != held[touched]])
            held[pairs] = totals[pairs]
            ends = np.column_stack(np.divmod(self._keys[pairs], len(self.ids)))
            yield multiple, Edits.of_edges(ADD, ends, held[pairs].clip(0, MAX_WEIGHT))
            old_low, old_high, seen = low, high, seen + len(come)
        self.dropped["outside_windows"] = len(self._times) - seen

    def _contacts(self, graph: LiveGraph) -> Iterator[tuple[int, Edits]]:
        """For each step, its contacts with their times, for a graph in which they fade."""
        multiple, low, unseen = self._first, 0, 0
        while multiple <= self._last:
            high = int(np.searchsorted(self._times, float(self._steps.end(multiple))))
            if self._length is not None:
                start = float(self._steps.start(multiple))
                missed = max(0, int(np.searchsorted(self._times, start)) - low)
                low, unseen = low + missed, unseen + missed
            ends = np.column_stack(np.divmod(self._keys[self._pairs[low:high]], len(self.ids)))
            edits = Edits.of_edges(ADD, ends, self._weights[low:high])
            yield multiple, edits._replace(times=self._times[low:high])
            multiple, low = multiple + 1, high
            if not graph.arcs and high < len(self._times):
                multiple = max(multiple, self._steps.after(self._times[high]))
        self.dropped["outside_windows"] = unseen

    def follow(
        self, settings: LiveSettings, threads: int | None
    ) -> Generator[Snapshot, None, None]:
        """Slide the window to the end. `dropped` is then complete, and `weight_scale` known."""
        # An endless window expires nothing, but makes a node leave with its last edge.
        fading = settings.half_life is not None
        settings = replace(
            settings, window=self._length if fading else math.inf, settle_every=ON_DEMAND
        )
        with closing(Threads(threads)) as pool:
            tracker, now = Tracker(settings, pool), None
            for multiple, edits in self._contacts(tracker.graph) if fading else self._changes():
                events = []
                tracker.graph.advance(float(self._steps.end(multiple)))
                if len(edits.kinds) or fading or now is None:
                    tracker.apply(edits)
                    events = with_ids(tracker.settle().events, self.ids)
                    nodes, gamma, communities = tracker.memberships()
                    order = np.argsort(nodes)
                    now = Memberships(self.ids[nodes[order]], gamma[order], communities)
                number = multiple - self._first + 1
                yield Snapshot(number, self._time(multiple), now, events, tracker.graph.arcs // 2)
            self.weight_scale = tracker.conclude()
