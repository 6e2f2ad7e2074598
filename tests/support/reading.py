"""Read a text as a graph file, and see its edges."""

import numpy as np
import pytest

from clago_stream.graph.read import read_graph
from clago_stream.settings import ReadOptions


@pytest.fixture
def read_text(tmp_path):
    def read(text, name="graph", **options):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return read_graph(tmp_path / name, ReadOptions(**options))

    return read


def ties(graph):
    """{"a b": weight}, with the ids in the graph's order."""
    sources = np.repeat(np.arange(graph.node_count), np.diff(graph.starts))
    weights = graph.weights.tolist() or [1] * len(sources)
    arcs = zip(sources, graph.neighbours, weights, strict=True)
    return {f"{graph.ids[u]} {graph.ids[v]}": weight for u, v, weight in arcs if u < v}


def warnings_of(graph):
    return " ".join(graph.notes.get("warnings", ()))
