"""A whole refinement: both stages, from one or several starts."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from clago_stream.model.batch import Indices, Weights
from clago_stream.model.gamma import strongest
from clago_stream.model.refine.cover import DUE, Cover, cover_of, partition, widened
from clago_stream.model.refine.objective import Prices, full_naming
from clago_stream.model.refine.overlap_stage import find_overlap
from clago_stream.model.refine.partition_stage import (
    CHEAP_CYCLES,
    as_components,
    as_found,
    find_partition,
)
from clago_stream.model.refine.passes import Records
from clago_stream.model.refine.previous import is_same, take_stock, with_newcomers
from clago_stream.model.refine.search import BRISK, QUIET, THOROUGH, Found, Search
from clago_stream.model.threads import Threads
from clago_stream.settings import MAX_COMMUNITIES, ModelSettings, SearchSettings

# Restarts take turns at these multiples of the resolution, until their last stage. The finer ones
# keep apart small communities that share many members, and merging is easier than splitting.
START_RESOLUTIONS = (1.0, 16.0, 4.0, 1.0)
FINE_CYCLES = 3  # two rounds of splits part four communities that were taken for one
RESTART_ARCS = 2**19  # by default, restarts fit this many arcs in all: a few tenths of a second
THOROUGH_ARCS = 2**20  # up to here, a thorough search takes about half a second
RERUN_INERTIA = 0.5  # nats. Single nodes get none, which would cost accuracy on noisy graphs.
PARTITION_SPLITS = 2  # rounds, where no overlap stage follows to do them


class Progress(NamedTuple):
    """Enough to go on after a pass. `best` is the best answer of the stages that have ended."""

    restart: int
    cover: Cover
    prices: Prices
    cycle: int
    best: Found | None


class Starts(NamedTuple):
    """Tried beside every node alone: a rough partition, and an earlier result's gamma."""

    labels: Indices | None = None
    previous: sp.csr_array | None = None


_ALONE = Starts()


@dataclass
class Refinement:
    """`degrees` are by node and `arcs` counts each edge twice."""

    records: Records
    degrees: Weights
    arcs: int
    model: ModelSettings
    settings: SearchSettings
    disjoint: bool
    threads: Threads
    after_pass: Callable[[Progress], None] = lambda progress: None
    _restart: int = 0
    _best: Found | None = None

    @property
    def restarts(self) -> int:
        affordable = min(len(START_RESOLUTIONS), RESTART_ARCS // max(1, self.arcs))
        return self.settings.restarts or max(1, affordable)

    @property
    def overlaps(self) -> bool:
        return not self.disjoint and self.settings.max_memberships > 1

    def _report(self, search: Search) -> None:
        state = (search.cover, search.prices, search.cycle)
        self.after_pass(Progress(self._restart, *state, self._best))

    def _search(self, cover: Cover, prices: Prices, seed: int, cycle: int = 0) -> Search:
        most = self.model.k or MAX_COMMUNITIES
        is_small = self.arcs <= THOROUGH_ARCS
        pace = (
            THOROUGH if is_small or (self.settings.restarts or 1) > 1 or prices.inertia else BRISK
        )
        return Search(
            self.records, self.threads, cover, prices, most, seed, self._report, cycle, pace
        )

    def _first_prices(self, fineness: float = 1.0) -> Prices:
        total = float(self.degrees.sum())
        return Prices(total, self.arcs / total, 0.5, self.settings.resolution * fineness)

    def _beginnings(self, start: Indices | None, seed: int) -> Iterator[Search]:
        fineness = START_RESOLUTIONS[self._restart % len(START_RESOLUTIONS)] if self.overlaps else 1
        prices = self._first_prices(fineness)
        if start is not None and not self._restart:
            yield self._search(partition(start, self.degrees), prices, seed)
        alone = np.arange(len(self.degrees), dtype=np.int32)
        yield self._search(partition(alone, self.degrees), prices, seed)

    def _keep(self, found: Found) -> None:
        if self._best is None or found.nats > self._best.nats:
            self._best = found

    def _partition(self, searches: Iterable[Search]) -> Search:
        splits = 0 if self.overlaps else PARTITION_SPLITS
        partitions = ((search, find_partition(search, splits)) for search in searches)
        search, between = max(partitions, key=lambda pair: pair[0].nats())
        asked = replace(search, prices=search.prices._replace(resolution=self.settings.resolution))
        self._keep(as_components(asked, between))
        self._keep(as_found(asked))
        if self.overlaps:
            search.cover, search.cycle = widened(search.cover, self.settings.max_memberships), 0
        return search

    def _overlap(self, search: Search) -> Found:
        if search.prices.resolution != self.settings.resolution:
            find_overlap(search, FINE_CYCLES)
            search.prices = search.prices._replace(resolution=self.settings.resolution)
            search.cover.flags[:], search.cycle = DUE, 0
        return find_overlap(search)

    def _from_previous(self, previous: sp.csr_array, seed: int) -> Search | None:
        """It comes after the fresh fits, and wins unless they are clearly better."""
        assert self._best is not None
        if not previous.nnz or is_same(previous, self._best.shares):
            return None
        shares = with_newcomers(previous, self._best.shares)
        if shares.shape[1] > (self.model.k or MAX_COMMUNITIES):
            return None
        self._best = self._best._replace(nats=self._best.nats - QUIET * abs(self._best.nats))
        prices = self._first_prices()._replace(
            naming=full_naming(len(self.degrees)), inertia=RERUN_INERTIA
        )
        if self.overlaps:
            cover = cover_of(shares, self.degrees, self.settings.max_memberships)
            search = self._search(cover, prices, seed)
        else:
            search = self._search(partition(strongest(shares), self.degrees), prices, seed)
            search.cycle = CHEAP_CYCLES
        take_stock(search)
        return search

    def _begin(self, starts: Starts, seed: int, resumed: Progress | None) -> Search | None:
        """This restart's search, with its partition stage done."""
        search: Search | None
        if resumed is not None:
            search = self._search(resumed.cover, resumed.prices, seed, resumed.cycle)
        elif self._restart < self.restarts:
            return self._partition(self._beginnings(starts.labels, seed))
        else:
            search = self._from_previous(starts.previous, seed)
        return self._partition([search]) if search and search.cover.rows.shape[1] == 1 else search

    def again(self, settings: SearchSettings) -> Found:
        """A fresh run with other settings, whose passes are not saved."""
        return replace(self, settings=settings, after_pass=lambda progress: None).run()

    def run(self, starts: Starts = _ALONE, resumed: Progress | None = None) -> Found:
        """Try every start, and keep what saves the most."""
        count = self.restarts + (starts.previous is not None)
        seeds = np.random.default_rng(self.model.seed).integers(2**31, size=count).tolist()
        first, self._best = (0, None) if resumed is None else (resumed.restart, resumed.best)
        for restart in range(first, count if self.arcs else 0):
            self._restart = restart
            self.records.shuffle(seeds[restart])
            search, resumed = self._begin(starts, seeds[restart], resumed), None
            if search is not None and self.overlaps:
                self._keep(self._overlap(search))
        return self._best or Found(sp.csr_array((len(self.degrees), 0)), 0.0, 0.0)
