"""The graph that a stream's summaries hold, and how far it can stand for the whole."""

import logging
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from clago_stream.fit.streamed import Snapshot
from clago_stream.graph.builder import sorted_ids
from clago_stream.graph.graph import Graph
from clago_stream.model import gamma
from clago_stream.model.batch import Indices
from clago_stream.model.sampling import unbiased_weights
from clago_stream.records.keys import NodeKeys
from clago_stream.settings import MAX_SUMMARY_SIZE, SUMMARY_SIZE

# The part of the degree that must have summaries again. On LFR graphs they pass the counts at 0.7.
FILLED = 0.9

# Measured on LFR graphs with summaries of 2 to 40: every fit that lost over 0.03 of ENMI to the
# sampling had less than this part of the edges, and less than this evidence for a membership.
NEARLY_WHOLE, LEAST_EVIDENCE = 0.97, 7.0
THIN = 8  # in the same trials, a start from CLAG's counts helped only summaries smaller than this

_WITH_EDGES = "give finalize the edges (--graph, --log or --topic)"

logger = logging.getLogger(__name__)


def summaries_suffice(snapshot: Snapshot) -> bool:
    """Whether to trust them over CLAG's counts. If not, the user is told why."""
    if snapshot.model.settings.method == "paper":
        return False
    older = snapshot.unsummarised
    if snapshot.summary_size and not older:
        return True
    degrees = snapshot.model.counts()[:older].sum(axis=1)
    filled = degrees[snapshot.summaries.stamps[:older] != 0].sum() / (degrees.sum() or 1)
    if filled >= FILLED:
        if filled < 0.999:
            logger.info(
                f"The summaries are still filling ({math.floor(100 * filled)}% of the degree)."
            )
        return True
    if snapshot.summary_size:
        state = f"the checkpoint's summaries are still filling ({filled:.0%} of the degree)"
        remedy = (
            "consume every node's record once more (into a new folder, if most nodes have none)"
        )
    else:
        state = "the checkpoint has no summaries"
        remedy = f"consume one more pass with --summary-size {SUMMARY_SIZE}"
    logger.warning(
        f"{state}, so these communities come from CLAG's counts alone. "
        f"For better ones, {remedy}, or {_WITH_EDGES}"
    )
    return False


class SummaryGraph:
    """An edge counts if either end keeps it. Node i of `graph` is node `order[i]` of the stream.

    Nodes are sorted by id as a file's are, so whole summaries give the very result of `run`.
    """

    def __init__(self, snapshot: Snapshot, weight_scale: str | None) -> None:
        self._snapshot, summaries, ids = snapshot, snapshot.summaries, snapshot.table.ids()
        _, self.order = sorted_ids(ids)
        ranks = np.empty(len(ids), np.int32)
        ranks[self.order] = np.arange(len(ids))
        self._is_cut = bool((summaries.degrees > summaries.lengths).any())
        weights = summaries.weights
        if len(weights) and self._is_cut and weight_scale == "raw":  # others read weights singly
            keys = NodeKeys(snapshot.table, snapshot.model.settings.seed).current()
            weights = unbiased_weights(summaries.samples(), keys, np.zeros(len(ids)))
        sources, targets = np.repeat(ranks, summaries.lengths), ranks[summaries.neighbours]
        self.graph = Graph.from_edges(ids[self.order], sources, targets, weights)
        self.graph.notes.clear()  # both ends list an edge: that is no repeat

    def part_of_edges(self) -> float:
        """Of those that the latest records list. It is exact if both ends list each edge."""
        listed = self._snapshot.summaries.degrees[self.order]
        held = np.minimum(listed, np.diff(self.graph.starts))
        return float(held.sum() / listed.sum()) if self._is_cut else 1.0

    def start(self) -> Indices | None:
        """CLAG's partition, which saw every edge, if the summaries are thin enough to need it."""
        if not (self._is_cut and self._snapshot.summary_size < THIN):
            return None
        return gamma.strongest(self._snapshot.model.counts()[self.order])

    def assess(self, shares: sp.csr_array, noise: float) -> dict[str, Any]:
        """Say what a fit of the graph stands for, and return that for the result's summary."""
        size, part = self._snapshot.summary_size, self.part_of_edges()
        # A membership's explained edges, each worth less the more noise there is beside it.
        evidence = 2 * self.graph.edge_count * (1 - noise) ** 2 / max(1, shares.nnz)
        is_enough = part >= NEARLY_WHOLE or evidence >= LEAST_EVIDENCE
        held = f"{math.floor(part * 1000) / 1000:.1%} of the edges" if part < 1 else "every edge"
        logger.info(f"The summaries, of up to {size:,} neighbours a node, hold {held}.")
        if not is_enough:
            # Past the mean degree's share, since the nodes above the mean hold most of the loss.
            larger = min(MAX_SUMMARY_SIZE, math.ceil(1.5 * size / part))
            logger.warning(
                "the graph is too noisy for summaries this small, so communities may be missed: "
                f"consume one more pass with --summary-size {larger}, or {_WITH_EDGES}"
            )
        return {
            "size": size,
            "edges": self.graph.edge_count,
            "part_of_edges": part,
            "enough": is_enough,
        }

    def completed(self, shares: sp.csr_array) -> sp.csr_array:
        """Place by CLAG's counts the nodes that have no record and that no summary kept."""
        snapshot = self._snapshot
        unheard = (snapshot.summaries.stamps[self.order] == 0) & (np.diff(self.graph.starts) == 0)
        if not self._is_cut:  # then a node that was named since summaries began has lost its edges
            unheard &= self.order < snapshot.unsummarised
        if not (unheard.any() and shares.nnz):
            return shares
        counts = snapshot.model.counts()[self.order]
        meanings = gamma.gamma((counts.T @ gamma.gamma(shares, 0.0)).tocsr(), gamma.PAPER_ALPHA)
        labels = np.full(len(unheard), gamma.NO_COMMUNITY, np.int32)
        labels[unheard] = gamma.strongest(counts[unheard] @ meanings)
        # More of them than the community's records dropped: they have lost their edges instead.
        summaries, named = snapshot.summaries, (labels >= 0) & (self.order >= snapshot.unsummarised)
        dropped = shares.sign().T @ (summaries.degrees - summaries.lengths)[self.order]
        too_many = np.bincount(labels[named], minlength=len(dropped)) > dropped
        labels[named & too_many[labels]] = gamma.NO_COMMUNITY
        placed = gamma.partition_matrix(labels)
        placed.resize(shares.shape)
        return shares + placed
