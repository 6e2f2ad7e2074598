"""Levels on graphs whose labels are coarse, the default level on nearest-neighbour graphs, and
how well two seeds agree."""

import random
from statistics import mean, median

import igraph
import numpy as np
from scipy.sparse import csr_array
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph

from benchmarks.cases import Case, dblp
from benchmarks.harness import THREADS, table
from benchmarks.peers import CODESEG, INFOMAP, LEIDEN, peers_on
from benchmarks.quality import reference
from clago_stream.evaluate.measures import compare
from clago_stream.fit.fitting import fit_graph
from clago_stream.fit.results import Result
from clago_stream.graph.graph import Graph
from clago_stream.model import gamma
from clago_stream.settings import FitSettings, ModelSettings, SearchSettings
from tests.support.graphs import edges_of

# Points, blobs, dimensions and neighbours.
BLOBS = ((800, 4, 2, 10), (12_000, 8, 2, 15), (7_000, 10, 4, 20), (9_000, 6, 12, 10))


def fitted(graph: Graph, seed: int = 0) -> Result:
    return fit_graph(graph, FitSettings(ModelSettings(seed=seed), SearchSettings(threads=THREADS)))


def leiden(graph: Graph, seed: int = 0) -> np.ndarray:
    random.seed(seed)
    theirs = igraph.Graph(graph.node_count, edges_of(graph))
    return np.array(theirs.community_leiden("modularity").membership, np.int32)


def with_mean(rows: list[list]) -> list[list]:
    columns = list(zip(*rows, strict=True))[1:]
    means = (mean(each) if all(type(one) is float for one in each) else None for each in columns)
    return [*rows, [f"**Mean of all {len(rows)}**", *means]]


def coarse_labels(cases: list[Case], large: list[Case]) -> None:
    with peers_on(cases + large) as peers:
        columns = [peers.run(peer) for peer in (INFOMAP, CODESEG, LEIDEN)]
    rows = []
    for case, *theirs in zip(cases + large, *columns, strict=True):
        result = fitted(case.graph)
        best = max(case.score(level.memberships) for level in result.levels.each())
        counts = " / ".join(f"{count:,}" for count in result.summary["levels"])
        ours = [case.name, counts, case.score(result.memberships), best]
        rows.append(ours + [each.score for each in theirs])
    headers = "Graph", "Levels", "Default", "Best level", "Infomap, best level", "CoDeSEG", "Leiden"
    table("Coarse labels, ONMI", headers, with_mean(rows[: len(cases)]) + rows[len(cases) :])


def nearest_neighbours() -> None:
    sets = [("scikit-learn's digits", *load_digits(return_X_y=True), 15)]
    for count, blobs, dimensions, neighbours in BLOBS:
        centres = np.zeros((blobs, dimensions))
        centres[:, 0] = 10 * np.arange(blobs)
        name = f"{blobs} blobs, {count:,} points, {dimensions} dimensions"
        sets.append((name, *make_blobs(count, centers=centres, random_state=7), neighbours))
    rows = []
    for name, points, labels, neighbours in sets:
        links = kneighbors_graph(points, neighbours).tocoo()
        graph = Graph.from_edges(np.arange(len(labels)), links.row, links.col)
        result = fitted(graph)
        counts = result.summary["levels"][0], result.summary["communities"]
        scores = (adjusted_rand_score(labels, each) for each in (result.labels, leiden(graph)))
        rows.append((name, neighbours, *counts, *scores))
    headers = "Points", "Neighbours", "Finest", "Default level", "clago", "Leiden"
    table("Nearest-neighbour graphs, adjusted Rand", headers, rows)


def agreement(covers: list[csr_array]) -> float:
    return median(compare(covers[at - 1], covers[at])["onmi"] for at in range(len(covers)))


def seeds(cases: list[Case]) -> None:
    rows = [
        [
            case.name,
            agreement([fitted(case.graph, seed).memberships for seed in range(3)]),
            agreement([gamma.partition_matrix(leiden(case.graph, seed)) for seed in range(3)]),
        ]
        for case in cases
    ]
    table("Two seeds, ONMI", ("Graph", "clago", "Leiden"), with_mean(rows))


def main() -> None:
    nearest_neighbours()
    if cases := list(reference("coarse", "labelled")):
        coarse_labels(cases, list(dblp()))
        seeds([*reference("real", "onmi"), *cases])
