"""From the weight in each membership to a result: thresholds, numbering and the summary."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.fit.levels import Levels
from clago_stream.live.identity import Event
from clago_stream.model import gamma
from clago_stream.model.batch import Indices, Offsets, Weights
from clago_stream.model.clag import Clag
from clago_stream.model.levels.hierarchy import Hierarchy
from clago_stream.settings import ResultSettings

ONE_LEVEL = Hierarchy()


@dataclass(frozen=True)
class Result:
    """`memberships` is nodes by communities, and `labels` each node's main one, or -1.

    `community_ids` name the columns, where ids last. `events` lead here from a previous result.
    `model` is CLAG's, after a fit by the paper's method. `degrees`, where the fit had them, rank
    the members in events.
    """

    ids: NDArray[Any]
    memberships: sp.csr_array
    labels: Indices
    summary: dict[str, Any]
    levels: Levels
    community_ids: Offsets | None = None
    events: list[Event] | None = None
    model: Clag | None = None
    degrees: Weights | None = None


def make_result(
    ids: NDArray[Any],
    weights: sp.csr_array,
    settings: ResultSettings,
    facts: dict[str, Any],
    started: float,
    community_ids: Offsets | None = None,
    degrees: Weights | None = None,
    hierarchy: Hierarchy = ONE_LEVEL,
) -> Result:
    """`weights` are the finest level's. `started` is by `time.perf_counter`."""
    if settings.n_communities is not None and hierarchy.exact is None:
        raise InputError("--communities needs edges or summaries, and this checkpoint has neither")
    levels, level, memberships = Levels.of(weights, hierarchy, settings)
    found = np.count_nonzero(np.bincount(memberships.indices))
    if community_ids is not None:
        community_ids = community_ids[gamma.order_by_size(memberships, settings.min_size or 0)]
        facts = facts | {"community_ids": community_ids.tolist()}
    memberships = gamma.compact(memberships, settings.min_size or 0)
    labels = gamma.strongest(memberships)
    summary = {
        "nodes": len(ids),
        "edges": None,
        "communities": memberships.shape[1],
        "level": level,
        "levels": levels.counts(),
        "overlapping_nodes": int(np.sum(np.diff(memberships.indptr) > 1)),
        "unassigned_nodes": int(np.sum(labels == gamma.NO_COMMUNITY)),
        "pruned_communities": int(found) - memberships.shape[1],
        "fit_seconds": round(time.perf_counter() - started, 4),
        "dropped": {},
    }
    return Result(ids, memberships, labels, summary | facts, levels, community_ids, degrees=degrees)
