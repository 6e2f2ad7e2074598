"""Each weight scale on weights that are noise, that are informative, and that are real."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.cases import Case
from benchmarks.harness import THREADS, table
from benchmarks.memory import FOLDER, high_school
from benchmarks.quality import reference
from clago_stream.fit.fitting import fit_graph
from clago_stream.graph.graph import Graph
from clago_stream.model.batch import UNWEIGHTED
from clago_stream.settings import FitSettings, SearchSettings
from tests.support.graphs import cover_matrix, edges_of, random_weights

PLANTED = ("disjoint-5k-big-mu5", "overlap-5k-sparse")


def planted() -> Iterator[Case]:
    for case in reference("lfr", "enmi", PLANTED):
        edges, truth = edges_of(case.graph), case.truth
        kinds = {
            each: random_weights(each, len(edges), 1) for each in ("lognormal", "geometric", "Zipf")
        }
        is_inside = truth[edges[:, 0]].multiply(truth[edges[:, 1]]).sum(axis=1) > 0
        kinds["lognormal, tripled inside"] = kinds["lognormal"] * np.where(is_inside, 3, 1)
        for kind, weights in kinds.items():
            graph = Graph.from_edges(case.graph.ids, *edges.T, weights)
            yield replace(case, name=f"{case.name}, {kind}", graph=graph)


def counted_contacts() -> Case:
    contacts, classes, _ = high_school()
    ends = np.sort([contacts.sources, contacts.targets], axis=0)
    pairs, counts = np.unique(ends, axis=1, return_counts=True)
    graph = Graph.from_edges(contacts.ids, *pairs, counts)
    return Case("high-school, contacts counted", graph, cover_matrix(classes, graph.ids), "onmi")


def row(case: Case) -> list[object]:
    fits = [
        fit_graph(graph, FitSettings(search=SearchSettings(threads=THREADS, weight_scale=scale)))
        for graph, scale in [
            *((case.graph, scale) for scale in ("auto", "raw", "log")),
            (replace(case.graph, weights=UNWEIGHTED), None),
        ]
    ]
    scores = [case.score(each.memberships) for each in fits]
    return [case.name, case.measure.upper(), fits[0].summary["weight_scale"]["kind"], *scores]


def main() -> None:
    cases = [*planted(), *reference("weighted", "onmi")]
    cases += [counted_contacts()] if FOLDER.is_dir() else []
    if cases:
        headers = "Graph", "Measure", "Scale", "`auto`", "`raw`", "`log`", "No weights"
        table("Weight scales", headers, list(map(row, cases)))
