"""A live checkpoint, as `load` returns it and `finalize` turns it into a result."""

import logging
import time
from contextlib import closing
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from clago_stream.checkpoint.format import Checkpoint
from clago_stream.errors import InputError
from clago_stream.fit.levels import ONLY_PARTS
from clago_stream.fit.results import Result, make_result
from clago_stream.live.weighing import opened
from clago_stream.model.adjacency import degrees
from clago_stream.model.batch import Weights
from clago_stream.model.levels.hierarchy import Hierarchy
from clago_stream.model.threads import Threads
from clago_stream.pipeline.live.engine import restore_tracker
from clago_stream.settings import ResultSettings

logger = logging.getLogger(__name__)


def _advise(hierarchy: Hierarchy) -> None:
    if hierarchy.only_parts:
        logger.warning(f"{ONLY_PARTS}, consume into a new folder with --resolution 2 or more")
    if default := hierarchy.default:
        logger.info(
            f"These communities look like patches of larger ones, which --level {default} gives."
        )


class LiveState:
    """`p`, `m`, `nodes` and `community_ids` are public. A node's degree is shared out by gamma."""

    def __init__(self, checkpoint: Checkpoint, threads: int | None = None) -> None:
        self._started = time.perf_counter()
        self.bookmark: dict[str, Any] = checkpoint.metadata["bookmark"]
        self.counters: dict[str, int] = checkpoint.metadata["counters"]
        with closing(Threads(threads)) as pool:
            tracker = restore_tracker(checkpoint, pool)
            self._facts: dict[str, Any] = {"unsettled": tracker.unsettled}
            self._facts["next_id"] = tracker.next_id
            if tracker.unsettled:
                logger.warning(
                    f"the checkpoint's last {tracker.unsettled:,} records were settled here, not "
                    f"by the consumer: community ids from {tracker.next_id} up are provisional"
                )
                tracker.settle()
            self._memberships = tracker.memberships()
        self._settings = asdict(tracker.settings)
        self._facts["edges"] = tracker.figures()["edges"]
        self._facts["weight_scale"] = tracker.conclude()
        self._graph, self._scale = tracker.graph, tracker.weight_scale
        self._degrees = degrees(tracker.graph.adjacency())[tracker.graph.present]
        self._degrees *= tracker.graph.scale

    @cached_property
    def m(self) -> Weights:
        """m_j: the degree that each community's members give it."""
        return np.asarray(self._memberships.gamma.T @ self._degrees)

    @cached_property
    def p(self) -> sp.csr_array:
        """The probability measures p_j: a row for each community, a column for each node."""
        p = self._memberships.gamma.T.tocsr().astype(np.float64)
        p.data *= self._degrees[p.indices] / np.repeat(self.m, np.diff(p.indptr))
        return p

    @cached_property
    def nodes(self) -> list[int | str]:
        """The id of each column of `p`."""
        return list(self._memberships.ids.tolist())

    @property
    def community_ids(self) -> list[int]:
        """The id of each row of `p`."""
        return list(self._memberships.communities.tolist())

    def result(self, settings: ResultSettings) -> Result:
        """The finest level is the default, since only its communities have lasting ids."""
        ids, gamma, communities = self._memberships
        facts: dict[str, Any] = self._facts | {"settings": self._settings | asdict(settings)}
        if (settings.n_communities or 0) > len(communities):
            raise InputError(f"--communities is more than the checkpoint's {len(communities):,}")
        if settings.level or settings.n_communities:
            del facts["next_id"]
        lasting = communities if "next_id" in facts else None
        hierarchy = self._hierarchy(settings)
        facts["only_connected_parts"] = hierarchy.only_parts
        if settings.level is None and settings.n_communities is None:
            _advise(hierarchy)
        hierarchy = hierarchy._replace(default=0)
        return make_result(ids, gamma, settings, facts, self._started, lasting, None, hierarchy)

    def _hierarchy(self, asked: ResultSettings) -> Hierarchy:
        graph, gamma = self._graph.adjacency(), self._memberships.gamma
        lengths = np.zeros(self._graph.size + 1, np.int64)
        lengths[1:][self._graph.present] = np.diff(gamma.indptr)
        content = gamma.data, gamma.indices, np.cumsum(lengths)
        shares = sp.csr_array(content, shape=(self._graph.size, gamma.shape[1]))
        return Hierarchy.find(*opened(graph, Threads(1), self._scale), graph.arcs, shares, asked)
