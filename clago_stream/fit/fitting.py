"""A whole fit of a graph, by either method."""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, replace
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp
from crc32c import crc32c
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.fit.previous import Previous, succeeding
from clago_stream.fit.results import Result, make_result
from clago_stream.graph.graph import Graph
from clago_stream.model import gamma
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.clag import Clag
from clago_stream.model.modularity import modularity
from clago_stream.model.refine.fit import Progress, Refinement, Starts
from clago_stream.model.refine.passes import Records
from clago_stream.model.threads import Threads
from clago_stream.settings import FitSettings, ResultSettings, SearchSettings

if TYPE_CHECKING:
    from clago_stream.fit.resume import SavedPasses

Report = Callable[[int, int | None], None]

PAPER_PASSES = 15  # what the paper uses on all but its largest graph
LEAST_MEAN_WEIGHT = 1e-305  # the objective divides by it
ARCS_AT_ONCE = 2**18  # a shuffled batch of 1 MB is still in the cache when the kernel reads it

logger = logging.getLogger(__name__)


class Edges(Protocol):
    """A graph in memory, on disk or on a cluster."""

    @property
    def ids(self) -> NDArray[Any]: ...

    @property
    def notes(self) -> dict[str, Any]: ...

    @property
    def node_count(self) -> int: ...

    @property
    def edge_count(self) -> int: ...

    def records(self, threads: Threads) -> tuple[Records, Weights]: ...


def _silent(done: int, total: int | None) -> None:
    """The report of a caller that shows no progress."""


class Observers(NamedTuple):
    """Who hears of each pass, and where a refinement is saved after it."""

    report: Report = _silent
    saved: "SavedPasses | None" = None


UNOBSERVED = Observers()


def in_memory(graph: Edges) -> Graph:
    assert isinstance(graph, Graph), "`StorageSettings.check` refuses this"
    return graph


def absorb_pass(model: Clag, graph: Graph, random: np.random.Generator) -> None:
    """Present every node once, in random order."""
    order = random.permutation(graph.node_count).astype(np.int32)
    for nodes in np.array_split(order, 1 + len(graph.neighbours) // ARCS_AT_ONCE):
        model.absorb(graph.take(nodes))


def with_paper_alpha(result_settings: ResultSettings) -> ResultSettings:
    return (
        replace(result_settings, alpha=gamma.PAPER_ALPHA)
        if result_settings.alpha is None
        else result_settings
    )


def _about(graph: Edges) -> dict[str, Any]:
    return {"edges": graph.edge_count, "dropped": graph.notes}


def refuse_for_paper(search: SearchSettings) -> None:
    for name in ("resolution", "max_memberships"):
        if getattr(search, name) != getattr(SearchSettings, name):
            raise InputError(f"method 'paper' has no {name.replace('_', '-')}: use method 'fast'")


def clago(
    graph: Graph,
    labels: Indices,
    result_settings: ResultSettings,
    used: dict[str, Any],
    started: float,
) -> Result:
    """The end of Algorithm 1, or Algorithm 2."""
    result_settings, parts = with_paper_alpha(result_settings), gamma.partition_matrix(labels)
    weights = parts if result_settings.disjoint else gamma.links_into(graph.batch(), labels)
    facts = _about(graph) | {"settings": used | asdict(result_settings)}
    return make_result(graph.ids, weights, result_settings, facts, started)


def _fit_paper(
    graph: Graph,
    settings: FitSettings,
    report: Report,
) -> Result:
    """Run CLAG over the graph, and keep the restart with the highest modularity."""
    refuse_for_paper(settings.search)
    started = time.perf_counter()
    passes, restarts = settings.search.passes or PAPER_PASSES, settings.search.restarts or 1
    random = np.random.default_rng(settings.model.seed)

    def attempt(restart: int) -> tuple[float, Clag, Indices]:
        model = Clag(replace(settings.model, seed=int(random.integers(2**62))), graph.node_count)
        for done in range(passes):
            absorb_pass(model, graph, random)
            report(restart * passes + done + 1, restarts * passes)
        labels = gamma.assign(model.p().T.tocsr(), graph.batch())
        return modularity(graph.batch(), labels) if restarts > 1 else 0.0, model, labels

    _, model, labels = max(map(attempt, range(restarts)), key=lambda each: each[0])
    used = asdict(settings.model) | {"passes": passes, "restarts": restarts}
    return replace(clago(graph, labels, settings.result, used, started), model=model)


def _fingerprint(ids: NDArray[Any], degrees: Weights) -> int:
    names = repr(ids.tolist()).encode() if ids.dtype == object else ids.tobytes()
    return crc32c(degrees.tobytes(), crc32c(names))


def _checksum(previous: sp.csr_array) -> int:
    return crc32c(previous.indices.tobytes(), crc32c(previous.indptr.tobytes()))


def refine(
    graph: Edges, settings: FitSettings, starts: Starts, observers: Observers
) -> tuple[sp.csr_array, Weights, dict[str, Any]]:
    """The weight that each membership explains, the degrees, and facts for the result's summary."""
    arcs, passes, resumed = 2 * graph.edge_count, count(1), None

    def after_pass(progress: Progress) -> None:
        if observers.saved is not None:
            observers.saved.save(progress)
        observers.report(next(passes), None)

    with closing(Threads(settings.search.threads)) as threads:
        records, degrees = graph.records(threads)
        if degrees.sum() < arcs * LEAST_MEAN_WEIGHT:
            raise InputError(
                f"the mean weight is below {LEAST_MEAN_WEIGHT:g}: scale the weights up"
            )
        refinement = Refinement(
            records,
            degrees,
            arcs,
            settings.model,
            settings.search,
            settings.result.disjoint,
            threads,
            after_pass,
        )
        if observers.saved is not None:
            decisive = asdict(settings.model) | asdict(replace(settings.search, threads=None))
            decisive |= {
                "disjoint": settings.result.disjoint,
                "graph": _fingerprint(graph.ids, degrees),
            }
            decisive["previous"] = None if starts.previous is None else _checksum(starts.previous)
            resumed = observers.saved.open(decisive, degrees)
        found = refinement.run(starts, resumed)
    limit = settings.search.max_memberships
    at_limit = int(np.sum(np.diff(found.shares.indptr) >= limit))
    if at_limit and refinement.overlaps:
        logger.warning(
            f"{at_limit:,} nodes reached the limit of {limit} memberships: "
            "raise --max-memberships to allow more"
        )
    used = asdict(settings.model) | asdict(settings.result) | asdict(settings.search)
    facts = _about(graph) | {
        "nodes_at_membership_limit": at_limit if refinement.overlaps else 0,
        "refinement_passes": next(passes) - 1,
        "noise": round(found.noise, 6),
        "settings": used | {"restarts": refinement.restarts, "threads": threads.count},
    }
    return found.shares, degrees, facts


def fit_graph(
    graph: Edges,
    settings: FitSettings,
    observers: Observers = UNOBSERVED,
    previous: Previous | None = None,
) -> Result:
    """Fit by either method. `fast` makes CLAG passes only if asked, as a second start."""
    if settings.model.method == "paper":
        return succeeding(previous, _fit_paper(in_memory(graph), settings, observers.report))
    started, labels = time.perf_counter(), None
    if settings.search.passes:
        model = Clag(settings.model, graph.node_count)
        random = np.random.default_rng(settings.model.seed)
        for _ in range(settings.search.passes):
            absorb_pass(model, in_memory(graph), random)
        labels = gamma.strongest(model.counts())
    starts = Starts(labels, previous.rows_for(graph.ids) if previous else None)
    shares, degrees, facts = refine(graph, settings, starts, observers)
    result = make_result(graph.ids, shares, settings.result, facts, started, degrees=degrees)
    return succeeding(previous, result)
