"""One search's state, and the steps that its two stages share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.model.arrays import sums_by
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.refine import regroup, split
from clago_stream.model.refine.census import Census
from clago_stream.model.refine.cover import DUE, FREE, STIRRED, Cover, relabelled
from clago_stream.model.refine.merge import merge
from clago_stream.model.refine.objective import Prices, full_naming, nats
from clago_stream.model.refine.passes import Records
from clago_stream.model.refine.regroup import Groups
from clago_stream.model.threads import Threads

QUIET = 0.002  # the part of the nodes, or of the nats, below which a change is not worth a pass


class Pace(NamedTuple):
    """How much a search may leave undone."""

    settled: float  # sweeps end once no more than this part of the nodes changes
    least_gain: float  # cycles of the overlap stage end once one adds only this part of the nats
    least_first_gain: float  # as that, for the first gain, which is mostly from refitting the noise
    least_merged: float  # overlap starts once merges would add only this part, in a clear graph


# Later partitions of a clear graph merge what the overlap stage then has to split again.
THOROUGH, BRISK = Pace(QUIET, QUIET, QUIET, -np.inf), Pace(0.025, 0.01, 0.025, 0.05)


class Found(NamedTuple):
    """`shares` is nodes by communities: the weight that each membership explains."""

    shares: sp.csr_array
    nats: float
    noise: float


class Merges(NamedTuple):
    """By community: its new name, or FREE; whether it changes; its part of the weight inside."""

    names: Indices
    touched: NDArray[np.bool_]
    inside: Weights
    moved: float  # members who leave their community, not counting the largest of a merge
    gain: float  # nats, of the merges alone


@dataclass
class Search:
    """`after_pass` may save `cover`, `prices` and `cycle`, from which a new search can go on."""

    records: Records
    threads: Threads
    cover: Cover
    prices: Prices
    most_communities: int
    seed: int
    after_pass: Callable[["Search"], None] = lambda search: None
    cycle: int = 0
    pace: Pace = THOROUGH

    @property
    def count(self) -> int:
        return int(np.sum(self.cover.tally.sizes > 0.5))

    @property
    def full_naming(self) -> float:
        return full_naming(len(self.cover.rows))

    def nats(self) -> float:
        """At the full price of names, and leaving out what overlap costs."""
        return nats(self.prices._replace(naming=self.full_naming), self.cover.tally)

    def is_few(self, nodes: float) -> bool:
        return nodes <= QUIET * len(self.cover.rows)

    def sweep(self) -> bool:
        """Visit the nodes that are due, and return whether they have settled."""
        changed = self.records.sweep(self.cover, self.prices)
        if changed > len(self.cover.rows) / 4:
            self.cover.flags[:] = DUE  # nearly all are, so spare the pass that would find out
        homeless = np.flatnonzero(self.cover.rows[:, 0] == FREE)
        homeless = homeless[self.cover.degrees[homeless] > 0]
        self.cover.flags[homeless] |= DUE
        self.after_pass(self)
        return changed <= self.pace.settled * len(self.cover.rows) and not (
            changed and len(homeless)
        )

    def plan_merges(self, between: sp.csr_array, values: Weights) -> Merges:
        """A community dissolves if its value, in nats, is negative and it does not merge."""
        tally = self.cover.tally
        names, groups, gain = merge(self.prices, tally, between)
        merged = groups.sizes[names] != tally.sizes
        inside = groups.inside[names] / np.bincount(names)[names]
        gone = regroup.dissolving(values + self.prices.inertia * tally.sizes, between, merged) & (
            self.prices.naming == self.full_naming
        )
        largest = np.zeros(len(names))
        np.maximum.at(largest, names[~gone], tally.sizes[~gone])
        names[gone] = FREE
        moved = float(tally.sizes.sum() - largest.sum())
        return Merges(names, merged | gone, inside, moved, gain)

    def apply_merges(self, merges: Merges) -> None:
        """Communities that were split off since the plan was made stay as they are."""
        tally = self.cover.tally
        planned, count = len(merges.names), len(tally.sizes)
        names, touched = np.arange(count, dtype=np.int32), np.zeros(count, np.bool_)
        names[:planned], touched[:planned] = merges.names, merges.touched
        tally.inside[touched] = merges.inside[merges.touched]
        # A giant that takes in a crumb is as it was, and its members need no visit.
        merged = sums_by(names + 1, tally.volumes, count + 1)[1:]
        touched &= (names != np.arange(count)) | (merged > (1 + STIRRED) * tally.volumes)
        self.cover = relabelled(self.cover, names, touched)

    def find_splits(self, census: Census, pieces: list[Groups]) -> Indices:
        seed = self.seed + self.cycle
        return split.find_splits(self.cover, self.prices, census, pieces, self.threads, seed)

    def apply_splits(self, census: Census, found: Indices, wanted: NDArray[np.bool_]) -> int:
        """Split those of the wanted communities that pay. Return how many memberships moved."""
        entries, parts = split.leavers(census, found, wanted)
        allowed = parts < self.most_communities - self.count
        if allowed.any():
            self.cover = regroup.apply_splits(self.cover, census, entries[allowed], parts[allowed])
        return int(allowed.sum())

    def split(self, census: Census, wanted: NDArray[np.bool_]) -> int:
        found = self.find_splits(census, Groups.pieces(census, wanted))
        return self.apply_splits(census, found, wanted)
