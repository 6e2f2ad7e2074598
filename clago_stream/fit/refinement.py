"""A refinement from end to end: the weight scale, the search, and the levels."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp
from crc32c import crc32c
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.fit.levels import ONLY_PARTS
from clago_stream.fit.results import Result, make_result
from clago_stream.model.batch import Weights
from clago_stream.model.gamma import without_empty
from clago_stream.model.levels.hierarchy import Hierarchy, main_sizes, partition_into
from clago_stream.model.refine.fit import Progress, Refinement, Starts
from clago_stream.model.refine.passes import Records
from clago_stream.model.refine.search import Found
from clago_stream.model.refine.weighing import learn_scale
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import LOG, RAW, WeightScale
from clago_stream.settings import MAX_RESOLUTION, FitSettings, ResultSettings

if TYPE_CHECKING:
    from clago_stream.fit.resume import SavedPasses

Report = Callable[[int, int | None], None]

LEAST_MEAN_WEIGHT = 1e-305  # the objective divides by it
FINER = (2, 4, 8, 16, 32)  # multiples of the resolution; higher ones mostly repeat communities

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

    @property
    def weighted(self) -> bool: ...

    def records(self, threads: Threads, scale: WeightScale = RAW) -> tuple[Records, Weights]: ...


def _silent(done: int, total: int | None) -> None:
    """The report of a caller that shows no progress."""


class Observers(NamedTuple):
    """Who hears of each pass, and where a refinement is saved after it."""

    report: Report = _silent
    saved: "SavedPasses | None" = None


UNOBSERVED = Observers()


class Refined(NamedTuple):
    """`shares` is the weight that each of the finest memberships explains."""

    shares: sp.csr_array
    hierarchy: Hierarchy
    degrees: Weights
    facts: dict[str, Any]

    def result(self, graph: Edges, settings: FitSettings, started: float) -> Result:
        rest = None, self.degrees, self.hierarchy
        return make_result(graph.ids, self.shares, settings.result, self.facts, started, *rest)


def about(graph: Edges) -> dict[str, Any]:
    return {"edges": graph.edge_count, "dropped": graph.notes}


def _decisive(
    graph: Edges, settings: FitSettings, degrees: Weights, starts: Starts
) -> dict[str, Any]:
    """All that a search depends on, beside its weight scale."""
    ids, previous = graph.ids, starts.previous
    names = repr(ids.tolist()).encode() if ids.dtype == object else ids.tobytes()
    search = replace(settings.search, threads=None, weight_scale=None)
    return {
        **asdict(settings.model),
        **asdict(search),
        "disjoint": settings.result.disjoint,
        "graph": crc32c(degrees.tobytes(), crc32c(names)),
        "previous": None
        if previous is None
        else crc32c(previous.indices.tobytes(), crc32c(previous.indptr.tobytes())),
    }


def _scale(
    graph: Edges, settings: FitSettings, threads: Threads, saved: "SavedPasses | None"
) -> WeightScale:
    asked = settings.search.weight_scale
    if not graph.weighted or asked == "raw":
        return RAW
    if asked == "log":
        return LOG
    scale = saved.scale if saved else None
    if scale is None:
        records = partial(graph.records, threads)
        scale = learn_scale(records, 2 * graph.edge_count, settings.model.seed, threads)
    if scale != RAW:
        logger.info(f"{scale.conclusion()}. --weight-scale raw takes them as they are.")
    return scale


def _at_least(asked: ResultSettings, refinement: Refinement, found: Found) -> Found:
    """Raise the resolution until there are enough communities, or else cut the graph up."""
    wanted, settings = asked.n_communities or 0, refinement.settings

    def reached(found: Found) -> int:
        sizes = main_sizes(without_empty(found.shares))
        return int(np.sum(sizes >= asked.least_members))

    if not wanted or (natural := reached(found)) >= wanted:
        return found
    logger.info(f"The fit has {natural:,} communities, so they are divided to give {wanted:,}.")
    for multiple in FINER:
        resolution = min(MAX_RESOLUTION, multiple * settings.resolution)
        finer = refinement.again(replace(settings, resolution=resolution))
        if reached(finer) >= wanted:
            return finer
    graph = refinement.records, refinement.degrees, refinement.arcs
    return found._replace(shares=partition_into(*graph, wanted))


def _check_count(asked: ResultSettings, degrees: Weights) -> None:
    nodes, each = int(np.count_nonzero(degrees)), asked.min_size or 1
    if (asked.n_communities or 0) * each > nodes:
        raise InputError(
            f"--communities {asked.n_communities:,} is more than this graph divides into: "
            f"{nodes:,} nodes have edges" + (f", and --min-size is {each:,}" if each > 1 else "")
        )


def _at_limit(refinement: Refinement, shares: sp.csr_array) -> int:
    limit = refinement.settings.max_memberships
    nodes = int(np.sum(np.diff(shares.indptr) >= limit)) if refinement.overlaps else 0
    if nodes:
        logger.warning(
            f"{nodes:,} nodes reached the limit of {limit} memberships: "
            "raise --max-memberships to allow more"
        )
    return nodes


def refine(graph: Edges, settings: FitSettings, starts: Starts, observers: Observers) -> Refined:
    arcs, passes, saved = 2 * graph.edge_count, count(1), observers.saved
    wanted = settings.result.n_communities

    def after_pass(progress: Progress) -> None:
        if saved is not None:
            saved.save(progress)
        observers.report(next(passes), None)

    with closing(Threads(settings.search.threads)) as threads:
        scale = _scale(graph, settings, threads, saved)
        records, degrees = graph.records(threads, scale)
        if degrees.sum() < arcs * LEAST_MEAN_WEIGHT:
            raise InputError(
                f"the mean weight is below {LEAST_MEAN_WEIGHT:g}: scale the weights up"
            )
        _check_count(settings.result, degrees)
        asked = settings.model, settings.search, settings.result.disjoint
        refinement = Refinement(records, degrees, arcs, *asked, threads, after_pass)
        resumed = None
        if saved is not None:
            resumed = saved.open(_decisive(graph, settings, degrees, starts), scale, degrees)
        found = _at_least(settings.result, refinement, refinement.run(starts, resumed))
        shares = without_empty(found.shares)
        hierarchy = Hierarchy.find(records, degrees, arcs, shares, settings.result)
    if hierarchy.only_parts and wanted is None and settings.model.k != shares.shape[1]:
        logger.warning(f"{ONLY_PARTS}, try --resolution 2 or more, or --communities N")
    used = asdict(settings.model) | asdict(settings.result) | asdict(settings.search)
    facts = about(graph) | {
        "nodes_at_membership_limit": _at_limit(refinement, shares),
        "refinement_passes": next(passes) - 1,
        "noise": round(found.noise, 6),
        "only_connected_parts": hierarchy.only_parts,
        "weight_scale": scale.as_json() if graph.weighted else None,
        "settings": used | {"restarts": refinement.restarts, "threads": threads.count},
    }
    return Refined(shares, hierarchy, degrees, facts)
