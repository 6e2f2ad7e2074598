"""Which records may move a graph's clock, and which come too late. docs/time.md has the rules."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from clago_stream.live.graph import LiveGraph
from clago_stream.live.removals import Removals
from clago_stream.live.units import is_finer_unit, is_within_reason, unit_of
from clago_stream.model.arrays import prefixed, section
from clago_stream.model.batch import Weights
from clago_stream.records.edit_layout import id_array, in_a_row
from clago_stream.records.edits import Edits

WITNESSES = 20  # the records after a jump, which tell a gap from a wrong time
_ESTABLISHED = 3  # records: so many show the stream's unit, or that a lone record misled the clock
_PIECE = 8192  # edits looked through for a jump at once, or many jumps would cost their square

Mask = NDArray[np.bool_]


class Ahead(NamedTuple):
    """A record that was set aside. `others` is the time that the stream had reached."""

    origin: Any
    time: float
    others: float
    stamped: bool

    @property
    def reason(self) -> str:
        subject = f"its time, {self.time:.15g}, is"
        if self.stamped:
            subject = f"it has no time, and that of its message, {self.time:.15g}, is"
        hint = ": is it in another unit?" if is_finer_unit(self.time, self.others) else ""
        return f"{subject} far ahead of the stream's, {self.others:.15g}{hint}"


@dataclass
class _Progress:
    late: int = 0
    ahead: int = 0
    own: int = 0  # records let through with a time of their own
    stamped: int = 0  # and with that of their message
    doubt: int = 0  # so many late records in a row set the clock back; 0 if it is sure
    resetting: bool = False


class Timekeeper:
    """Stands between edits and a graph. How they are cut into batches changes nothing.

    A record that jumps ahead is held, with all behind it, until those show whether it is right.
    Apply each piece that a method yields before taking the next.
    """

    def __init__(self) -> None:
        self._progress = _Progress()
        self._removals = Removals()
        self._held = in_a_row([])
        self._stamped: Mask = np.zeros(0, np.bool_)
        self._origin: Callable[[int], Any] = lambda edit: None
        self._first = 0  # the number that `_origin` knows the first held edit by
        self._ahead: list[Ahead] = []

    @property
    def held(self) -> int:
        return len(self._held.kinds)

    def counts(self) -> dict[str, int]:
        return {"late": self._progress.late, "ahead": self._progress.ahead}

    def take_ahead(self) -> list[Ahead]:
        """The records set aside since the last call."""
        ahead, self._ahead = self._ahead, []
        return ahead

    def origins(self) -> list[Any]:
        """Of the held records."""
        return [self._origin(self._first + edit) for edit in range(self.held)]

    def reset(self) -> None:
        """Let the next records set the clock, however far back."""
        self._progress = _Progress(**self.counts(), resetting=True)

    def admit(
        self,
        graph: LiveGraph,
        edits: Edits,
        stamped: Mask | None = None,
        origin: Callable[[int], Any] = lambda edit: None,
    ) -> Iterator[Edits]:
        """`stamped` marks the times that are a message's. `origin` names an edit by its number."""
        if stamped is None:
            stamped = np.zeros(len(edits.kinds), np.bool_)
        earlier = self.origins()
        self._held = in_a_row([self._held, edits]) if earlier else edits
        self._stamped, self._first = np.concatenate([self._stamped, stamped]), 0
        self._origin = lambda n: earlier[n] if n < len(earlier) else origin(n - len(earlier))
        return self._drain(graph, None)

    def release(
        self, graph: LiveGraph, vouched: Callable[[Any, float], bool] = lambda origin, time: True
    ) -> Iterator[Edits]:
        """The stream has paused, so decide on fewer witnesses.

        With none, a record stays held unless its origin and time are `vouched` for.
        """
        return self._drain(graph, vouched)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Without the origins."""
        held = [each.tolist() for each in (*self._held, self._stamped)]
        state = msgpack.packb([asdict(self._progress), held], default=int)
        removals = prefixed("removals/", self._removals.to_arrays())
        return {"state": np.frombuffer(state, np.uint8)} | removals

    def restore(self, arrays: Mapping[str, NDArray[Any]], origins: list[Any] | None = None) -> None:
        """Older checkpoints have no arrays."""
        if not arrays:
            return
        progress, held = msgpack.unpackb(arrays["state"].tobytes())
        kinds, degrees, ids, weights, times, stamped = held
        self._progress, self._stamped = _Progress(**progress), np.array(stamped, np.bool_)
        shape = np.array(kinds, np.uint8), np.array(degrees, np.int64)
        self._held = Edits(*shape, id_array(ids), np.array(weights, float), np.array(times, float))
        self._origin = (origins or [None] * self.held).__getitem__
        self._removals.restore(section("removals/", arrays))

    def _clock(self, graph: LiveGraph) -> float:
        return -math.inf if self._progress.resetting else graph.clock

    def _drain(
        self, graph: LiveGraph, vouched: Callable[[Any, float], bool] | None
    ) -> Iterator[Edits]:
        while self.held:
            if not (count := self._unremarkable(graph)):
                is_right = self._judge(graph, vouched)
                if is_right is None:
                    break
                if not is_right:
                    self._drop(1)
                    continue
            yield self._let_through(graph, count or 1)
        # Let go of the batch that these came in.
        self._origin, self._first = self.origins().__getitem__, 0

    def _unremarkable(self, graph: LiveGraph) -> int:
        """How many of the held edits come before the first jump."""
        times, clock = self._held.times, self._clock(graph)
        if not len(times):
            return self.held
        times = times[:_PIECE]
        if self._progress.doubt or clock == -math.inf:
            if np.isnan(times[0]):
                return int(np.append(np.isnan(times), False).argmin())
            times = times[:1]
        for end in (WITNESSES, len(times)):  # a short look first, since jumps come in runs
            before = np.fmax.accumulate(np.append(clock, times[:end]))[:-1]
            jumps = _is_far(times[:end], before, graph.horizon)
            if jumps.any():
                return int(jumps.argmax())
        if clock == -math.inf and unit_of(times[0]) != "s":
            return 0
        return len(times)

    def _judge(self, graph: LiveGraph, vouched: Callable[[Any, float], bool] | None) -> bool | None:
        """Whether the first held edit is right, or None if it is too early to say."""
        progress, clock, origin = self._progress, self._clock(graph), self._origin(self._first)
        time, is_stamped = float(self._held.times[0]), bool(self._stamped[0])
        times, stamped = self._held.times[1 : 1 + WITNESSES], self._stamped[1 : 1 + WITNESSES]
        is_known = progress.own + progress.stamped >= _ESTABLISHED
        if not (is_known and is_finer_unit(time, clock)):
            is_full = len(times) == WITNESSES
            if not is_full and vouched is None:
                return None
            is_dated = progress.own > progress.stamped
            # In a replay a message's time is today's, and says nothing of the stream's.
            times = times[~np.isnan(times) & ~(stamped & is_dated)]
            against = _is_far(time, times, graph.horizon)
            if 2 * against.sum() < len(times):
                progress.doubt = 0
                return True
            if len(times):
                clock = float(times[against].max())
            elif not (is_stamped and is_dated):
                if clock == -math.inf:
                    progress.doubt = 1
                    return True
                if is_stamped:
                    return True
                is_near = is_within_reason(time, clock, graph.horizon)
                if is_near and (is_full or (vouched and vouched(origin, time))):
                    progress.doubt = _ESTABLISHED
                    return True
                if not is_full:
                    return None
        progress.ahead += 1
        self._ahead.append(Ahead(origin, time, clock, is_stamped))
        return False

    def _let_through(self, graph: LiveGraph, count: int) -> Edits:
        edits, stamped, progress = self._held.before(count), self._stamped[:count], self._progress
        self._drop(count)
        if not len(edits.times) or not (timed := ~np.isnan(edits.times)).any():
            return edits
        self._mend_clock(graph, float(edits.times[timed][0]))
        progress.stamped += int(stamped.sum())
        progress.own += int((timed & ~stamped).sum())
        clocks = np.fmax.accumulate(np.append(graph.clock, edits.times))[1:]
        late = edits.times < clocks - (graph.window or math.inf)
        # Those that come already faded count too, or a wrong clock would not show.
        progress.late += int((edits.times < clocks - graph.horizon).sum())
        passed_over = late | self._removals.overruled(edits, timed & ~stamped & ~late)
        return edits.only(~passed_over) if passed_over.any() else edits

    def _mend_clock(self, graph: LiveGraph, time: float) -> None:
        """While the clock rests on one record, the next ones may take it back."""
        progress = self._progress
        if progress.doubt and not progress.resetting:
            if _is_far(graph.clock, time, graph.horizon):
                progress.doubt -= 1
                progress.resetting = not progress.doubt
            elif not _is_far(time, graph.clock, graph.horizon) and graph.clock > -math.inf:
                progress.doubt = 0
        if progress.resetting:
            graph.rewind(time)
            self._removals, progress.resetting = Removals(), False

    def _drop(self, count: int) -> None:
        self._held, self._stamped = self._held.after(count), self._stamped[count:]
        self._first += count


def _is_far(later: Weights | float, earlier: Weights | float, horizon: float) -> Mask:
    return np.asarray((later - earlier > horizon) | is_finer_unit(later, earlier))
