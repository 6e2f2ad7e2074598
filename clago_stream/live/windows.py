"""A window that slides over timestamped edges, and the communities that it sees."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clago_stream.errors import InputError
from clago_stream.graph.contacts import Contacts
from clago_stream.live.identity import Event
from clago_stream.live.tracker import Memberships, Tracker
from clago_stream.model.batch import MAX_WEIGHT, Weights
from clago_stream.model.threads import Threads
from clago_stream.records.edits import ADD, Edits
from clago_stream.settings import LiveSettings

# A step takes milliseconds and writes every node again, so more is almost surely a wrong unit.
MAX_STEPS = 1_000_000
ON_DEMAND = 2**62  # as `settle_every`: the tracker never settles by itself

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Time = int | float | datetime


class Snapshot(NamedTuple):
    """The end of a step. `number` counts from 1, skipped steps included."""

    number: int
    time: Time
    memberships: Memberships
    events: list[Event]
    edges: int


def _decimal(number: float) -> Fraction:
    """The number as it was written, so that three steps of 0.1 end at 0.3."""
    return Fraction(repr(float(number)))


class Windows:
    """A step ends at each multiple of `step`, and sees `end - window <= time < end`.

    The first step is the first to end after a contact, and the last is the first to end after all.
    """

    def __init__(self, contacts: Contacts, window: float, step: float, counting: bool) -> None:
        self.ids, self._counting = contacts.ids, counting
        self._window, self._step = _decimal(window), _decimal(step)
        self._dated = contacts.notes.get("times") == "dates"
        loops = contacts.sources == contacts.targets
        kept = np.flatnonzero(~loops & (contacts.weights > 0 if len(contacts.weights) else True))
        self.dropped = {"self_loops": int(loops.sum())}
        if weightless := len(loops) - len(kept) - int(loops.sum()):
            self.dropped["zero_weights"] = weightless
        if not len(kept):
            raise InputError("there is nothing to track: no row joins two different nodes")

        kept = kept[np.argsort(contacts.times[kept], kind="stable")]
        self._times = contacts.times[kept]
        self._weighted = len(contacts.weights) > 0
        self._weights = contacts.weights[kept] if self._weighted else np.ones(len(kept))
        sources, targets = contacts.sources[kept], contacts.targets[kept]
        keys = np.minimum(sources, targets) * np.int64(len(self.ids)) + np.maximum(sources, targets)
        self._keys, self._pairs = np.unique(keys, return_inverse=True)
        self._check(window, step)
        try:
            self._first, self._last = map(self._step_after, self._times[[0, -1]])
            self._time(self._last), float(self._first * self._step - self._window)
        except OverflowError:
            raise InputError("the window or step reaches beyond the range of times") from None
        self.steps = self._last - self._first + 1

    def _check(self, window: float, step: float) -> None:
        covered = float(np.minimum(np.diff(self._times), window).sum())
        if covered > MAX_STEPS * step:
            raise InputError(
                f"a step of {step:g} makes about {covered / step:.3g} steps with edges, and the "
                f"limit is {MAX_STEPS:,}: take a longer step, in the unit of the file's times"
            )
        largest = float(np.abs(self._times[[0, -1]]).max())
        if min(window, step) < 2 * math.ulp(largest):
            raise InputError(f"the window or step is too short for times near {largest:g}")

    def _step_after(self, time: float) -> int:
        multiple = _decimal(time) // self._step + 1
        return multiple if float(multiple * self._step) > time else multiple + 1

    def _time(self, multiple: int) -> Time:
        end = multiple * self._step
        if self._dated:
            return _EPOCH + timedelta(microseconds=round(end * 10**6))
        return int(end) if end.denominator == 1 else float(end)

    def _spans(self) -> Iterator[tuple[int, int, int]]:
        """Each step's multiple and range of contacts. Of a run of empty steps, only the first."""
        multiple, was_empty = self._first, False
        while multiple <= self._last:
            end = multiple * self._step
            low, high = np.searchsorted(self._times, [float(end - self._window), float(end)])
            if low < high or not was_empty or multiple == self._last:
                yield multiple, int(low), int(high)
            multiple, was_empty = multiple + 1, low == high
            if was_empty and high < len(self._times):
                multiple = max(multiple, self._step_after(self._times[high]))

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
            if not self._counting:
                totals[come] = self._weights[entering]
            elif self._weighted:  # afresh: subtracting a heavy contact would erase the light ones
                totals[self._pairs[low:high]] = 0
                np.add.at(totals, self._pairs[low:high], self._weights[low:high])
            else:
                totals[touched] = counts[touched]
            pairs = np.unique(touched[totals[touched] != held[touched]])
            held[pairs] = totals[pairs]
            ends = np.column_stack(np.divmod(self._keys[pairs], len(self.ids)))
            yield multiple, Edits.of_edges(ADD, ends, held[pairs].clip(0, MAX_WEIGHT))
            old_low, old_high, seen = low, high, seen + len(come)
        self.dropped["outside_windows"] = len(self._times) - seen

    def follow(
        self, settings: LiveSettings, threads: int | None
    ) -> Generator[Snapshot, None, None]:
        """Slide the window to the end. `dropped` is then complete."""
        # An endless window expires nothing, but makes a node leave with its last edge.
        settings = replace(settings, window=math.inf, settle_every=ON_DEMAND)
        with closing(Threads(threads)) as pool:
            tracker, now = Tracker(settings, pool), None
            for multiple, edits in self._changes():
                events = []
                tracker.graph.advance(float(multiple * self._step))
                if len(edits.kinds) or now is None:
                    tracker.apply(edits)
                    events = tracker.settle().events
                    nodes, gamma, communities = tracker.memberships()
                    order = np.argsort(nodes)
                    now = Memberships(self.ids[nodes[order]], gamma[order], communities)
                number = multiple - self._first + 1
                yield Snapshot(number, self._time(multiple), now, events, tracker.graph.arcs // 2)
