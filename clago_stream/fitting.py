"""Whole fits: from a graph, from checkpointed parameters, or from both."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.graph import Graph
from clago_stream.graph.node_table import NodeTable
from clago_stream.model import gamma
from clago_stream.model.batch import Indices
from clago_stream.model.clag import Clag
from clago_stream.model.modularity import modularity
from clago_stream.settings import ModelSettings, ResultSettings, SearchSettings

Report = Callable[[int, int | None], None]

PAPER_PASSES = 15  # what the paper uses on all but its largest graph
ARCS_AT_ONCE = 2**18  # a shuffled batch of 1 MB is still in the cache when the kernel reads it

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Result:
    """`memberships` is nodes by communities, and `labels` each node's main one, or -1."""

    ids: NDArray[Any]
    memberships: sp.csr_array
    labels: Indices
    summary: dict[str, Any]


def _silent(done: int, total: int | None) -> None:
    """The report of a caller that shows no progress."""


def absorb_pass(model: Clag, graph: Graph, random: np.random.Generator) -> None:
    """Present every node once, in random order."""
    order = random.permutation(graph.node_count).astype(np.int32)
    for nodes in np.array_split(order, 1 + len(graph.neighbours) // ARCS_AT_ONCE):
        model.absorb(graph.take(nodes))


def _clago(graph: Graph, labels: Indices, wanted: ResultSettings) -> sp.csr_array:
    if wanted.disjoint:
        return gamma.partition_matrix(labels)
    return gamma.gamma(gamma.links_into(graph.batch(), labels), _alpha(wanted))


def _alpha(wanted: ResultSettings) -> float:
    return gamma.PAPER_ALPHA if wanted.alpha is None else wanted.alpha


def _result(
    ids: NDArray[Any],
    memberships: sp.csr_array,
    graph: Graph | None,
    settings: dict[str, Any],
    started: float,
) -> Result:
    found = len(np.unique(memberships.indices))
    memberships = gamma.compact(memberships, settings["min_size"] or 0)
    labels = gamma.strongest(memberships)
    summary = {
        "nodes": len(ids),
        "edges": graph.edge_count if graph else None,
        "communities": memberships.shape[1],
        "overlapping_nodes": int(np.sum(np.diff(memberships.indptr) > 1)),
        "unassigned_nodes": int(np.sum(labels == gamma.NO_COMMUNITY)),
        "pruned_communities": found - memberships.shape[1],
        "fit_seconds": round(time.perf_counter() - started, 4),
        "settings": settings,
        "dropped": graph.notes if graph else {},
    }
    return Result(ids, memberships, labels, summary)


def fit_graph(
    graph: Graph,
    settings: ModelSettings,
    search: SearchSettings,
    wanted: ResultSettings,
    report: Report = _silent,
) -> tuple[Clag, Result]:
    """Run CLAG over the graph, and keep the restart with the highest modularity."""
    started = time.perf_counter()
    passes, restarts = search.passes or PAPER_PASSES, search.restarts or 1
    random = np.random.default_rng(settings.seed)
    best: tuple[float, Clag, Indices] | None = None
    for restart in range(restarts):
        model = Clag(replace(settings, seed=int(random.integers(2**62))), graph.node_count)
        for done in range(passes):
            absorb_pass(model, graph, random)
            report(restart * passes + done + 1, restarts * passes)
        labels = gamma.assign(model.p().T.tocsr(), graph.batch())
        quality = modularity(graph.batch(), labels) if restarts > 1 else 0.0
        if best is None or quality > best[0]:
            best = quality, model, labels
    assert best is not None
    _, model, labels = best
    used = asdict(settings) | asdict(wanted) | {"passes": passes, "restarts": restarts}
    return model, _result(graph.ids, _clago(graph, labels, wanted), graph, used, started)


def _rows_for(graph: Graph, table: NodeTable, by_node: sp.csr_array) -> sp.csr_array:
    """Reorder the checkpoint's rows to match the graph. A node that it lacks gets an empty one."""
    places = table.find(graph.ids.tolist())
    shared = int(np.sum(places >= 0))
    if not shared:
        raise InputError("the graph and the checkpoint have no node in common")
    if shared < max(len(table), graph.node_count):
        logger.warning(
            f"{graph.node_count - shared:,} of the graph's nodes are not in the checkpoint; "
            f"{len(table) - shared:,} of the checkpoint's are not in the graph and are left out"
        )
    return sp.vstack([by_node, sp.csr_array((1, by_node.shape[1]))], format="csr")[places]


def finalize(
    model: Clag, table: NodeTable, wanted: ResultSettings, graph: Graph | None = None
) -> Result:
    """Memberships from the parameters alone, or with the paper's extra pass over the graph."""
    started = time.perf_counter()
    used = asdict(model.settings) | asdict(wanted)
    if graph is not None:
        labels = gamma.assign(_rows_for(graph, table, model.p().T.tocsr()), graph.batch())
        return _result(graph.ids, _clago(graph, labels, wanted), graph, used, started)
    memberships = gamma.gamma(model.counts(), _alpha(wanted))
    if wanted.disjoint:
        memberships = gamma.partition_matrix(gamma.strongest(memberships))
    return _result(table.ids(), memberships, None, used, started)
