"""An LFR graph that drifts: nodes move, and communities are born, die, merge and split."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.evaluate.lfr import generate_lfr
from clago_stream.evaluate.lfr_settings import LfrSettings, _within
from clago_stream.evaluate.seating import OUTSIDE, Seating
from clago_stream.live.events import Change, change
from clago_stream.live.tracker import Memberships
from clago_stream.model.batch import Offsets
from clago_stream.settings import whole_number

_LEAST_SIZE = 3  # a triangle
_SPLIT_PART = 0.4  # leaves a clearly larger side to keep the id
_TRIES = 200  # a node that belongs in nine tenths of the seats fails them all once in a billion


@dataclass(frozen=True)
class DriftSettings:
    """`move` is a part of the nodes and the others are counts, for each step after the first."""

    steps: int
    move: float = 0.0
    births: int = 0
    deaths: int = 0
    merges: int = 0
    splits: int = 0

    def __post_init__(self) -> None:
        whole_number("steps", self.steps, 1)
        _within("move", self.move, 0, 1)
        for name in ("births", "deaths", "merges", "splits"):
            whole_number(name, getattr(self, name), 0)


class Frame(NamedTuple):
    """One step. `keys` holds each edge as lower node * nodes + higher node, in order."""

    keys: Offsets
    truth: Memberships
    events: list[Change]

    def pairs(self, without: "Frame | None" = None) -> NDArray[np.int64]:
        """The edges, a row each, or only those that another frame lacks."""
        keys = self.keys
        if without is not None:
            keys = np.setdiff1d(keys, without.keys, assume_unique=True)
        return np.column_stack(np.divmod(keys, len(self.truth.ids)))


class _Drift:
    """Changes the seats' labels, which are the planted communities' ids."""

    def __init__(self, seating: Seating, settings: DriftSettings, rng: np.random.Generator) -> None:
        self._seating, self._settings, self._rng = seating, settings, rng
        self._labels, self._nodes = seating.labels, seating.nodes
        self._inside = np.flatnonzero(self._labels != OUTSIDE)
        self._next_id = int(self._labels.max()) + 1
        self._usual_size = int(np.median(self._sizes()))

    def advance(self) -> list[Change]:
        before = self._labels.copy()
        self._move()
        events = self._plant()
        self._seating.rewire(self._labels != before)
        return events

    def _sizes(self) -> Offsets:
        return np.bincount(self._labels[self._inside], minlength=self._next_id)

    def _seats_in(self, labels: Any) -> Offsets:
        return np.flatnonzero(np.isin(self._labels, labels))

    def _places(self, seats: Offsets, labels: Offsets) -> Offsets:
        return np.asarray(self._nodes[seats] * self._next_id + labels)

    def _offer(self, seats: Offsets, labels: Offsets) -> Offsets:
        """Give seats these labels. Return those whose nodes are in that community already."""
        wanted = self._places(seats, labels)
        free = np.zeros(len(seats), np.bool_)
        free[np.unique(wanted, return_index=True)[1]] = True
        free &= ~np.isin(wanted, self._places(self._inside, self._labels[self._inside]))
        self._labels[seats[free]] = labels[free]
        return seats[~free]

    def _scatter(self, seats: Offsets, hosts: Offsets) -> None:
        """Send seats to labels drawn from `hosts`."""
        for _ in range(_TRIES):
            if len(seats) and len(hosts):
                seats = self._offer(seats, self._rng.choice(hosts, len(seats)))
        if len(seats):
            raise InputError("a node has no other community to go to")

    def _one_seat_each(self, seats: Offsets, count: int) -> Offsets:
        seats = self._rng.permutation(seats)
        firsts = np.unique(self._nodes[seats], return_index=True)[1]
        return np.asarray(seats[self._rng.permutation(firsts)[:count]])

    def _move(self) -> None:
        """Movers trade places where they can, so that the sizes hardly wander."""
        count = round(self._settings.move * self._seating.node_count)
        movers = self._one_seat_each(self._inside, count)
        left = self._offer(movers, self._rng.permutation(self._labels[movers]))
        self._scatter(left, self._labels[self._inside])

    def _found(self, seats: Offsets) -> int:
        self._labels[seats] = self._next_id
        self._next_id += 1
        return self._next_id - 1

    def _plant(self) -> list[Change]:
        """No community takes part in two events of a step."""
        asked, sizes, rng = self._settings, self._sizes(), self._rng
        alive = np.flatnonzero(sizes)
        needed = asked.splits + 2 * asked.merges + asked.deaths + bool(asked.births + asked.deaths)
        if needed > len(alive):
            raise InputError(f"the events need {needed} communities, and {len(alive)} are left")
        # Large communities tend to split and small ones to merge, which keeps the sizes in range.
        rising = alive[np.argsort(sizes[alive] * rng.uniform(0.5, 1, len(alive)))]
        merging, others, splitting = np.split(rising, [2 * asked.merges, len(alive) - asked.splits])
        dying, calm = np.split(rng.permutation(others), [asked.deaths])
        hosts, events = self._labels[self._seats_in(calm if len(calm) else splitting)], []
        for pair in merging.reshape(-1, 2).tolist():
            small, large = sorted(pair, key=sizes.__getitem__)
            seats = self._seats_in(small)
            self._scatter(self._offer(seats, np.full(len(seats), large)), hosts)
            events.append(change("merge", [large, small], [large]))
        for label in splitting.tolist():
            seats = rng.permutation(self._seats_in(label))
            part = self._found(seats[: round(_SPLIT_PART * len(seats))])
            events.append(change("split", [label], [label, part]))
        self._scatter(self._seats_in(dying), hosts)
        events += [change("death", [label], []) for label in dying.tolist()]
        for _ in range(asked.births):
            founders = self._one_seat_each(self._seats_in(calm), self._usual_size)
            events.append(change("birth", [], [self._found(founders)]))
        lasting = [*calm, *(label for event in events for label in event["to"])]
        if events and self._sizes()[lasting].min() < _LEAST_SIZE:
            raise InputError(f"a community would be left with under {_LEAST_SIZE} nodes")
        return events


def _frame(seating: Seating, events: list[Change]) -> Frame:
    cover = seating.cover()
    alive = np.unique(cover.indices)
    shares = sp.csr_array(sp.diags_array(1 / cover.sum(axis=1)) @ cover[:, alive])
    shares.sort_indices()
    truth = Memberships(np.arange(seating.node_count), shares, alive.astype(np.int64))
    return Frame(np.sort(seating.keys(seating.edges)), truth, events)


def generate_drift(start: LfrSettings, settings: DriftSettings) -> Iterator[Frame]:
    """Yield the LFR graph, and then each later step.

    >>> start = LfrSettings(300, 10, 15, 30, 50, overlap=0)
    >>> frames = generate_drift(start, DriftSettings(steps=2, merges=1))
    >>> [[event["event"] for event in frame.events] for frame in frames]
    [[], ['merge']]
    """
    rng = np.random.default_rng([start.seed, 1])
    seating = Seating(*generate_lfr(start), rng)
    drift = _Drift(seating, settings, rng)
    yield _frame(seating, [])
    for step in range(2, settings.steps + 1):
        try:
            events = drift.advance()
        except InputError as error:
            remedy = "ask for fewer changes or steps, or for more communities"
            raise InputError(f"at step {step}, {error}: {remedy}") from None
        yield _frame(seating, events)
