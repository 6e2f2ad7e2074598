"""Graphs with their known communities, and our own fit of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from scipy.sparse import csr_array

from benchmarks.harness import REFERENCE, THREADS, truth_of, within_cap
from clago_stream.evaluate.lfr import LfrSettings, generate_lfr
from clago_stream.evaluate.measures import compare
from clago_stream.fit.fitting import fit_graph
from clago_stream.graph.graph import Graph
from clago_stream.graph.read import read_graph
from clago_stream.output.files import read_communities
from clago_stream.settings import (
    FitSettings,
    ModelSettings,
    ResultSettings,
    SearchSettings,
)
from tests.support.graphs import cover_matrix

DBLP = REFERENCE / "formats" / "com-dblp.ungraph.txt.gz"


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    graph: Graph
    truth: csr_array | None
    measure: str = "enmi"

    @classmethod
    def of_file(cls, name: str, graph: Graph, edges: Path, measure: str = "enmi") -> Self:
        known = truth_of(edges)
        return cls(name, graph, read_cover(known, graph) if known.exists() else None, measure)

    @classmethod
    def generate(cls, name: str, settings: LfrSettings) -> Self:
        return cls(name, *generate_lfr(settings))

    def score(self, cover: csr_array | None) -> float | None:
        if cover is None or self.truth is None:
            return None
        if self.measure == "labelled":
            return compare(*labelled_only(cover, self.truth))["onmi"]
        return compare(cover, self.truth)[self.measure]

    def fit(
        self, paper_k: int | None = None, passes: int | None = None, disjoint: bool = False
    ) -> csr_array:
        """Our memberships: by default settings, or with `paper_k` by the paper's method."""
        settings = ModelSettings(paper_k, "paper") if paper_k else ModelSettings()
        search = SearchSettings(passes, threads=THREADS)
        wanted = ResultSettings(disjoint=disjoint)
        return fit_graph(self.graph, FitSettings(settings, search, wanted)).memberships


def read_cover(path: Path, graph: Graph) -> csr_array:
    return cover_matrix(read_communities(path), graph.ids)


def labelled_only(found: csr_array, truth: csr_array) -> list[csr_array]:
    known = truth.sum(axis=1) > 0
    return [each[:, each.sum(axis=0) >= 3] for each in (found.sign()[known], truth[known])]


def dblp() -> Iterator[Case]:
    """With Yang and Leskovec's 5,000 best communities, which leave most nodes unlabelled."""
    if not DBLP.exists():
        print(f"Skipped: there is no {DBLP}. Set CLAGO_TEST_GRAPHS.")
    elif within_cap("DBLP", (graph := read_graph(DBLP)).node_count):
        yield Case(
            "DBLP", graph, read_cover(REFERENCE / "large" / "com-dblp.cmty", graph), "labelled"
        )
