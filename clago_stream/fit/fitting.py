"""A whole fit of a graph, by either method."""

import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from clago_stream.errors import InputError
from clago_stream.fit.previous import Previous, succeeding
from clago_stream.fit.refinement import UNOBSERVED, Edges, Observers, Report, about, refine
from clago_stream.fit.results import Result, make_result
from clago_stream.graph.graph import Graph
from clago_stream.model import gamma
from clago_stream.model.batch import Indices
from clago_stream.model.clag import Clag
from clago_stream.model.modularity import modularity
from clago_stream.model.refine.fit import Starts
from clago_stream.settings import FitSettings, ResultSettings, SearchSettings

PAPER_PASSES = 15  # what the paper uses on all but its largest graph
ARCS_AT_ONCE = 2**18  # a shuffled batch of 1 MB is still in the cache when the kernel reads it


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


def refuse_for_paper(search: SearchSettings) -> None:
    for name in ("resolution", "max_memberships"):
        if getattr(search, name) != getattr(SearchSettings, name):
            raise InputError(f"method 'paper' has no {name.replace('_', '-')}: use method 'fast'")
    if search.weight_scale == "log":
        raise InputError("method 'paper' takes weights as they are: use method 'fast'")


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
    facts = about(graph) | {"settings": used | asdict(result_settings)}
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
    refined = refine(graph, settings, starts, observers)
    return succeeding(previous, refined.result(graph, settings, started))
