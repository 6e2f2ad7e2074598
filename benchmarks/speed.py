"""The fit of large real graphs beside the peers, what a second thread gains, and start-up."""

import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay

from benchmarks.cases import DBLP, Case
from benchmarks.harness import DATA, REFERENCE, THREADS, capped, clago, seconds, table, within_cap
from benchmarks.peers import CODESEG, PLM, peers_on
from clago_stream.fit.fitting import fit_graph
from clago_stream.graph.graph import Graph
from clago_stream.graph.read import read_graph
from clago_stream.model.levels.hierarchy import Hierarchy
from clago_stream.model.threads import Threads
from clago_stream.settings import FitSettings, SearchSettings

REAL = {
    "DBLP": DBLP,
    "Gowalla": REFERENCE / "large" / "gowalla.edges.gz",
    "cnr-2000": REFERENCE / "large" / "web-cnr2000.edges.gz",
}
KARATE = REFERENCE / "real" / "karate.edges.gz"
REPEATS, MANY_CORES = 3, 16


def real() -> Iterator[tuple[Case, Path]]:
    for name, path in REAL.items():
        if not path.exists():
            print(f"Skipped: there is no {path}. Set CLAGO_TEST_GRAPHS.")
        elif within_cap(name, (graph := read_graph(path)).node_count):
            yield Case(name, graph, None), path


def roads() -> tuple[Case, Path]:
    """Planar, with a mean degree of 2.8, and numbered by place, as road networks are."""
    nodes, random = capped(700_000), np.random.default_rng(1)
    points = random.random((nodes, 2))
    points = points[np.lexsort((points[:, 0], points[:, 1] * 300 // 1))]
    starts, ends = Delaunay(points).vertex_neighbor_vertices
    pairs = np.array([np.repeat(np.arange(nodes), np.diff(starts)), ends])
    pairs = pairs[:, pairs[0] < pairs[1]]
    lengths = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)
    tree = minimum_spanning_tree(csr_array((lengths, pairs), (nodes, nodes))).nonzero()
    DATA.mkdir(parents=True, exist_ok=True)
    edges = np.hstack([tree, pairs[:, random.random(len(lengths)) < 0.2]])
    np.savetxt(path := DATA / "roads.txt", edges.T, "%d")
    return Case("Generated roads", read_graph(path), None), path


def fit_seconds(path: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        clago("run", path, "-o", out, "--threads", THREADS)
        return json.loads(Path(out, "summary.json").read_text())["fit_seconds"]


def beside_peers(case: Case, path: Path) -> list[Any]:
    with peers_on([case]) as peers:
        rounds = [
            [fit_seconds(path), *(peers.run(peer)[0].seconds for peer in (PLM, CODESEG))]
            for _ in range(REPEATS)
        ]
    ours, plm, codeseg = map(median, zip(*rounds, strict=True))
    size = case.graph.node_count, case.graph.edge_count
    return [case.name, *size, ours, plm, ours / plm, codeseg, ours / codeseg]


def fit(graph: Graph, threads: int) -> csr_array:
    return fit_graph(graph, FitSettings(search=SearchSettings(threads=threads))).memberships


def part_in(owner: type, name: str, graph: Graph, threads: int, counts: Callable) -> float:
    """The part of a fit's time that is spent in those calls of a method that count."""
    method, spent = getattr(owner, name), []

    def timed(*arguments: Any) -> Any:
        started = time.perf_counter()
        result = method(*arguments)
        spent.append((time.perf_counter() - started) * counts(*arguments))
        return result

    with patch.object(owner, name, timed):
        whole = seconds(fit, graph, threads)
    return sum(spent) / whole


def threads(case: Case) -> list[Any]:
    graph = case.graph
    is_same = (fit(graph, 1) != fit(graph, THREADS)).nnz == 0
    rounds = [
        (
            seconds(fit, graph, 1),
            seconds(fit, graph, THREADS),
            part_in(Threads, "map", graph, THREADS, lambda _, work, items: len(items) > 1),
            part_in(Hierarchy, "find", graph, THREADS, lambda *_: True),
        )
        for _ in range(REPEATS)
    ]
    one, two, shared, levels = map(median, zip(*rounds, strict=True))
    serial = two * (1 - shared)
    estimate = one / (serial + (two - serial) * THREADS / MANY_CORES)
    parts = f"{serial / one:.0%}", f"{estimate:.1f}", f"{levels / (1 - levels):.0%}"
    return [case.name, one, two, one / two, "yes" if is_same else "**no**", *parts]


def from_cold(*commands: tuple[object, ...]) -> list[float]:
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        return [clago(*command).seconds for command in commands]


def start_up() -> None:
    with tempfile.TemporaryDirectory() as out:
        run = "run", KARATE, "-o", out
        rounds = [
            from_cold(run) + from_cold(("compile",), run, ("--help",)) for _ in range(REPEATS)
        ]
    names = "The first `run`", "`compile`, in its place", "`run` after that", "`--help`"
    times = list(map(median, zip(*rounds, strict=True)))
    rows = [(name, each, f"{each / times[2]:.1f}") for name, each in zip(names, times, strict=True)]
    table("Starting, on the karate club", ("", "Seconds", "To a compiled `run`"), rounded(rows))


def rounded(rows: list) -> list[list[Any]]:
    return [[f"{each:.2f}" if isinstance(each, float) else each for each in row] for row in rows]


def main() -> None:
    clago("compile")
    graphs = list(real())
    rows = [beside_peers(*each) for each in graphs]
    if rows:
        to_plm, to_codeseg = (geometric_mean(row[at] for row in rows) for at in (5, 7))
        rows.append(["**Geometric mean**", None, None, None, None, to_plm, None, to_codeseg])
    rows.append(beside_peers(*roads()))
    headers = "Graph", "Nodes", "Edges", "Fit s", "PLM s", "Fit / PLM", "CoDeSEG s", "Fit / CoDeSEG"
    table("Large real graphs, beside the peers", headers, rounded(rows))
    if graphs:
        headers = "Graph", "One s", "Two s", "Gain", "Same result", "Serial part"
        headers += f"Gain on {MANY_CORES} (estimate)", "Levels add"
        table("One thread and two", headers, rounded([threads(case) for case, _ in graphs]))
    if KARATE.exists():
        start_up()
