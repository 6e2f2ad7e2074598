"""Ways to share a CLAG start among shards, and what each is worth to the refinement after it."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks.cases import Case
from benchmarks.harness import THREADS, generated, table
from clago_stream.graph.graph import Graph
from clago_stream.graph.read import read_graph
from clago_stream.model import gamma
from clago_stream.model.batch import Indices
from clago_stream.model.clag import Clag
from clago_stream.model.refine.cover import partition
from clago_stream.model.refine.fit import Progress, Refinement
from clago_stream.model.refine.objective import Prices
from clago_stream.model.threads import Threads
from clago_stream.settings import ModelSettings, SearchSettings

SHARDS = 4


def clag_start(graph: Graph, k: int | None, turns: list[Indices]) -> Indices:
    """Add up the counts of one model for each turn. The same k gives the same starting sets."""
    counts = []
    for nodes in turns:
        model = Clag(ModelSettings(k), graph.node_count)
        model.absorb(graph.take(nodes))
        counts.append(model.counts())
    return gamma.strongest(sum(counts[1:], counts[0]))


def measure(case: Case, start: Callable[[], Indices]) -> tuple[object, ...]:
    graph, threads, passes = case.graph, Threads(THREADS), []
    started = time.perf_counter()
    labels = start()
    begun = time.perf_counter()
    records, degrees = graph.records(threads)
    arcs, settings = len(graph.neighbours), (ModelSettings(), SearchSettings(restarts=1))
    refinement = Refinement(records, degrees, arcs, *settings, False, threads, passes.append)
    prices = Prices(float(arcs), 1.0, 0.5, 1.0)
    found = refinement.run(resumed=Progress(0, partition(labels, degrees), prices, 0, None))
    seconds = (f"{begun - started:.2f}", f"{time.perf_counter() - begun:.2f}")
    return *seconds, len(passes), case.score(gamma.compact(found.shares, 1))


def main() -> None:
    edges = generated(300_000)
    graph = read_graph(edges)
    case, k = Case.of_file("", graph, edges), graph.node_count**2 // len(graph.neighbours)
    order = np.random.default_rng(0).permutation(graph.node_count).astype(np.int32)
    shards = np.array_split(order, SHARDS)
    starts = {
        "Every node alone": lambda: np.arange(graph.node_count, dtype=np.int32),
        "One shard learns for all": lambda: clag_start(graph, None, shards[:1]),
        "Shards add their counts": lambda: clag_start(graph, k, shards),
        "Shards take turns": lambda: clag_start(graph, None, [order]),
    }
    measure(case, starts["Shards add their counts"])  # loads the kernels
    rows = [(name, *measure(case, start)) for name, start in starts.items()]
    table("Sharing the start", ("Start", "Start s", "Refinement s", "Passes", "ENMI"), rows)
