"""From what a stream left behind to a result, with the edges or without them."""

import logging
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from clago_stream.errors import InputError
from clago_stream.fit import fitting
from clago_stream.fit.previous import Previous, succeeding
from clago_stream.fit.refinement import UNOBSERVED, Edges, Observers, refine
from clago_stream.fit.results import Result, make_result
from clago_stream.fit.streamed import Snapshot
from clago_stream.fit.summary_graph import SummaryGraph, summaries_suffice
from clago_stream.model import gamma
from clago_stream.model.refine.fit import Starts
from clago_stream.model.refine.fuse import fused
from clago_stream.records.node_table import NodeTable
from clago_stream.settings import FitSettings

logger = logging.getLogger(__name__)


def _rows_for(graph: Edges, table: NodeTable, by_node: sp.csr_array) -> sp.csr_array:
    """Reorder the checkpoint's rows to match the graph. A node that it lacks gets an empty one."""
    places = table.find(graph.ids)
    shared = int(np.sum(places >= 0))
    if not shared and graph.node_count:
        raise InputError("the graph and the checkpoint have no node in common")
    if shared < max(len(table), graph.node_count):
        logger.warning(
            f"{graph.node_count - shared:,} of the graph's nodes are not in the checkpoint; "
            f"{len(table) - shared:,} of the checkpoint's are not in the graph and are left out"
        )
    return sp.vstack([by_node, sp.csr_array((1, by_node.shape[1]))], format="csr")[places]


def _from_counts(snapshot: Snapshot, settings: FitSettings, started: float) -> Result:
    result_settings, counts = fitting.with_paper_alpha(settings.result), snapshot.model.counts()
    if settings.model.method == "fast":
        counts = fused(counts, settings.search.resolution)
    facts: dict[str, Any] = {"settings": asdict(settings.model) | asdict(result_settings)}
    return make_result(snapshot.table.ids(), counts, result_settings, facts, started)


def from_summaries(
    summarised: SummaryGraph,
    settings: FitSettings,
    started: float,
    observers: Observers = UNOBSERVED,
    previous: Previous | None = None,
) -> Result:
    """The fit of `run`, on the edges that the summaries hold."""
    graph = summarised.graph
    starts = Starts(summarised.start(), previous.rows_for(graph.ids) if previous else None)
    refined = refine(graph, settings, starts, observers)
    assessed = summarised.assess(refined.shares, refined.facts["noise"])
    facts = refined.facts | {"edges": None, "summaries": assessed}
    refined = refined._replace(shares=summarised.completed(refined.shares), facts=facts)
    return refined.result(graph, settings, started)


def finalize(
    snapshot: Snapshot,
    settings: FitSettings,
    graph: Edges | None = None,
    observers: Observers = UNOBSERVED,
    previous: Previous | None = None,
) -> Result:
    """Use the best that there is: the graph, or else the summaries, or else CLAG's counts."""
    started, model, table = time.perf_counter(), snapshot.model, snapshot.table
    if settings.model.method == "paper":
        fitting.refuse_for_paper(settings.search)
    if snapshot.began_in_format_1 and settings.search.weight_scale is None:
        settings = replace(settings, search=replace(settings.search, weight_scale="raw"))
    if graph is None and summaries_suffice(snapshot):
        summarised = SummaryGraph(snapshot, settings.search.weight_scale)
        result = from_summaries(summarised, settings, started, observers, previous)
    elif graph is None:
        result = _from_counts(snapshot, settings, started)
    elif settings.model.method == "paper":
        graph = fitting.in_memory(graph)
        labels = gamma.assign(_rows_for(graph, table, model.p().T.tocsr()), graph.batch())
        result = fitting.clago(graph, labels, settings.result, asdict(settings.model), started)
    else:
        labels = gamma.strongest(_rows_for(graph, table, model.counts()))
        starts = Starts(labels, previous.rows_for(graph.ids) if previous else None)
        result = refine(graph, settings, starts, observers).result(graph, settings, started)
    return succeeding(previous, result)
