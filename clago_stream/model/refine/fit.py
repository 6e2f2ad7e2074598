"""A whole refinement: both stages, from one or several starts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from clago_stream.model.batch import Indices, Weights
from clago_stream.model.refine.cover import partition, widened
from clago_stream.model.refine.objective import Prices
from clago_stream.model.refine.overlap_stage import find_overlap
from clago_stream.model.refine.partition_stage import as_components, as_found, find_partition
from clago_stream.model.refine.passes import Records
from clago_stream.model.refine.search import Found, Search
from clago_stream.model.threads import Threads
from clago_stream.settings import MAX_COMMUNITIES, ModelSettings, SearchSettings

# Restarts take turns at these multiples of the resolution for their partition. The finer ones
# keep apart small communities that share many members.
START_RESOLUTIONS = (1.0, 9.0, 4.0, 1.0)
RESTART_ARCS = 2**19  # by default, restarts fit this many arcs in all: a few tenths of a second
PARTITION_SPLITS = 2  # rounds, where no overlap stage follows to do them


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
    after_pass: Callable[[Search], None] = lambda search: None

    @property
    def restarts(self) -> int:
        affordable = min(len(START_RESOLUTIONS), RESTART_ARCS // max(1, self.arcs))
        return self.settings.restarts or max(1, affordable)

    @property
    def overlaps(self) -> bool:
        return not self.disjoint and self.settings.max_memberships > 1

    def _search(self, labels: Indices, seed: int, fineness: float) -> Search:
        total = float(self.degrees.sum())
        prices = Prices(total, self.arcs / total, 0.5, self.settings.resolution * fineness)
        cover, most = partition(labels, self.degrees), self.model.k or MAX_COMMUNITIES
        return Search(self.records, self.threads, cover, prices, most, seed, self.after_pass)

    def _attempt(self, starts: list[Indices], seed: int, fineness: float) -> Iterator[Found]:
        self.records.shuffle(seed)
        splits = 0 if self.overlaps else PARTITION_SPLITS
        searches = (
            self._search(labels, seed, fineness if self.overlaps else 1.0) for labels in starts
        )
        partitions = ((search, find_partition(search, splits)) for search in searches)
        search, between = max(partitions, key=lambda pair: pair[0].nats())
        search.prices = search.prices._replace(resolution=self.settings.resolution)
        yield as_components(search, between)
        yield as_found(search)
        if self.overlaps:
            search.cover, search.cycle = widened(search.cover, self.settings.max_memberships), 0
            yield find_overlap(search)

    def run(self, start: Indices | None = None) -> Found:
        """Start with every node alone, and from `start` too if given. Keep what saves the most."""
        if not self.arcs:
            return Found(sp.csr_array((len(self.degrees), 0)), 0.0, 0.0)
        alone = np.arange(len(self.degrees), dtype=np.int32)
        seeds = np.random.default_rng(self.model.seed).integers(2**31, size=self.restarts)
        found = (
            each
            for restart, seed in enumerate(seeds.tolist())
            for each in self._attempt(
                [alone] if start is None or restart else [start, alone],
                seed,
                START_RESOLUTIONS[restart % len(START_RESOLUTIONS)],
            )
        )
        return max(found, key=lambda each: each.nats)
