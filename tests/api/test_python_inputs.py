"""`Clago.fit` takes a graph in any form, and reinterprets nothing silently."""

import subprocess
import sys
from functools import partial

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp

import clago_stream
from clago_stream import Clago, InputError
from clago_stream.output.memberships import read_memberships

# Noisy enough that the order of the nodes would change the result.
NOISY = nx.planted_partition_graph(6, 15, 0.35, 0.06, seed=1)
PAIRS = [(v, u) for u, v in NOISY.edges][::-1]
TRIPLES = [(u, v, 1 + (u * v) % 5 / 2) for u, v in PAIRS]


def as_networkx(edges):
    return nx.Graph((*edge[:2], {"weight": edge[2]} if edge[2:] else {}) for edge in edges)


def as_matrix(edges):
    return nx.to_scipy_sparse_array(as_networkx(edges), sorted(NOISY))


def as_pandas(edges):
    return pd.DataFrame(edges, columns=["Source", "Target", "Weight"][: len(edges[0])])


FORMS = {
    "list": list,
    "generator": iter,
    "array": np.array,
    "text array": lambda edges: np.array([tuple(map(str, edge)) for edge in edges]),
    "networkx": as_networkx,
    "multidigraph": lambda edges: nx.MultiDiGraph(as_networkx(edges)),
    "igraph": lambda edges: igraph.Graph.TupleList(edges, weights=len(edges[0]) > 2),
    "dense": lambda edges: as_matrix(edges).toarray(),
    "triangle": lambda edges: sp.tril(as_matrix(edges)),
    "csr_matrix": lambda edges: sp.csr_matrix(as_matrix(edges)),
    **{
        name: lambda edges, name=name: as_matrix(edges).asformat(name)
        for name in ("csc", "coo", "lil", "dok", "bsr")
    },
    "pandas by name": lambda edges: as_pandas(edges).iloc[:, ::-1],
    "pandas by position": pd.DataFrame,
    "pandas categories": lambda edges: as_pandas(edges).astype("category"),
    "pandas matrix": lambda edges: nx.to_pandas_adjacency(as_networkx(edges)),
    "polars": lambda edges: pl.from_pandas(as_pandas(edges)),
    "polars categories": lambda edges: pl.from_pandas(as_pandas(edges)).with_columns(
        pl.col("Source", "Target").cast(pl.String).cast(pl.Categorical)
    ),
}


def shares(model):
    return {str(node): each["memberships"] for node, each in model.to_node_attributes().items()}


@pytest.mark.parametrize("edges", [PAIRS, TRIPLES], ids=["plain", "weighted"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_what_the_file_gives(form, edges, tmp_path):
    path = tmp_path / "edges.txt"
    path.write_text("".join(" ".join(map(str, edge)) + "\n" for edge in edges))
    assert shares(Clago().fit(FORMS[form](edges))) == shares(Clago().fit(path))


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(
    "name",
    [lambda n: (n % 5, -n), lambda n: frozenset([n]) if n % 2 else f"n{n}", lambda n: n << 70],
)
def test_any_hashable_node_keeps_its_id_and_place(name, method):
    graph = nx.relabel_nodes(nx.ring_of_cliques(2, 8), name)
    graph.add_node("alone")
    model = Clago(2, method, restarts=3).fit(graph)
    assert model.nodes_ == list(graph)
    first, second = model.labels_[[0, 8]]
    assert model.labels_.tolist() == [first] * 8 + [second] * 8 + [-1] and first != second
    assert list(model.place([name(2), name(3)])) == [first]

    with pytest.raises(InputError, match="record 2"):
        model.partial_fit([((9, 9), [name(2)]), (name(2), [[]])])
    model.partial_fit([((7, 7), [name(2), name(3)]), (name(2), [name(3), name(4), (7, 7)])])
    assert model.nodes_ == [*graph, (7, 7)]
    assert model.labels_[-1] == model.labels_[2]


def test_seven_as_text_is_another_node_only_where_the_caller_made_it_one():
    assert Clago().fit(nx.Graph([("7", 7), (7, "007")])).nodes_ == ["7", 7, "007"]
    assert Clago().fit([("7", 8), (7, "007")]).nodes_ == ["007", "7", 8]


def test_a_graph_without_edges_has_no_communities():
    model = Clago().fit(nx.empty_graph(3))
    assert (model.labels_.tolist(), model.communities_, model.place([0])) == ([-1] * 3, [], {})
    assert model.partial_fit([(0, [1])]).communities_ == [[0, 1]]


def test_the_summary_says_what_was_done():
    def dropped(graph, **options):
        notes = Clago().fit(graph, **options).summary_["dropped"]
        return {name: value for name, value in notes.items() if value}

    graph = nx.MultiDiGraph([(1, 2), (2, 1), (3, 3), (2, 3, {"weight": 2})])
    assert dropped(graph) == {
        "self_loops": 1, "repeats": 1, "direction": "ignored", "missing_weights": 3
    }  # fmt: skip
    matrix = sp.coo_array(([1, 0, 2], ([0, 2, 1], [1, 0, 2])), shape=(4, 4))
    assert dropped(matrix) == {"zero_weights": 1, "direction": "ignored"}
    assert matrix.data.tolist() == [1, 0, 2]
    assert dropped(as_matrix(PAIRS)) == dropped(nx.MultiGraph(NOISY).edges) == {}
    assert dropped(as_pandas(PAIRS).assign(note="x"))["ignored_columns"] == ["note"]


def test_keywords_choose_columns_and_attributes(tmp_path):
    Clago = partial(clago_stream.Clago, weight_scale="raw")
    frame = pd.DataFrame(TRIPLES, columns=["p", "q", "calls"]).iloc[:, ::-1]
    frame.to_csv(tmp_path / "calls.csv", index=False)
    weighted, plain = shares(Clago().fit(TRIPLES)), shares(Clago().fit(PAIRS))
    assert weighted != plain
    for table in (frame, pl.from_pandas(frame), tmp_path / "calls.csv"):
        assert shares(Clago().fit(table, source="p", target=2, weight="calls")) == weighted
        assert shares(Clago().fit(table, source="p", target="q", weight="none")) == plain
    graph = nx.from_pandas_edgelist(frame, "p", "q", "calls")
    assert shares(Clago().fit(graph, weight="calls")) == weighted
    for form in ("list", "networkx", "igraph", "csc"):
        assert shares(Clago().fit(FORMS[form](TRIPLES), weight="none")) == plain


@pytest.mark.parametrize(
    ("given", "options", "cause"),
    [
        (np.ones((3, 3)), {}, "edges or an adjacency matrix"),
        (np.arange(18).reshape(2, 9), {}, r"pass X\.T"),
        (np.array([[0.5, 1]]), {}, "source is the float 0.5"),
        (np.array([[1, 2**24 + 1]], np.float32), {}, "no exact integer"),
        (np.arange(24).reshape(6, 4), {}, "If it is a matrix, give bipartite=True"),
        (sp.eye_array(3) * 1j, {}, "real numbers"),
        (np.array([[1, 2]], "datetime64[ns]"), {}, "times, not ids"),
        ([], {}, "no edges"),
        (nx.Graph(), {}, "no nodes"),
        ([(1, 2), (2, None)], {}, "edge 1, .* target is missing"),
        ([("a", "b", -1)], {}, "'a' - 'b': a weight must"),
        ([(1, 2, "heavy")], {}, "not 'heavy'"),
        ([(1, [2, 3])], {}, "partial_fit"),
        (["ab", "bc"], {}, "expected .* not 'ab'"),
        ({(1, 2): 5}, {}, "not dict"),
        (None, {}, "not NoneType"),
        (PAIRS, {"source": "a"}, "does not apply"),
        (NOISY, {"weight": "calls"}, "no edge has the attribute 'calls'"),
        (igraph.Graph(2, vertex_attrs={"name": ["a", "a"]}), {}, "vertex 1 repeats"),
        (as_pandas(PAIRS), {"source": "caller"}, "caller"),
        (pd.DataFrame({"a": ["x", None], "b": ["y", "z"]}), {}, "'a' .* row 1"),
        (pl.DataFrame({"a": [1, 2], "b": [None, 3]}), {}, "'b' .* row 0"),
        (NOISY, {"bipartite": True}, "does not apply"),
        (PAIRS, {"repeats": "mean"}, "max, sum or count"),
    ],
)
def test_bad_input_names_its_cause(given, options, cause):
    with pytest.raises(InputError, match=cause):
        Clago().fit(given, **options)


def test_no_optional_library_is_imported():
    program = "import sys, clago_stream as c; c.Clago().fit([(1, 2)]).labels_; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "clago_stream.graph.objects" in loaded
    assert not {"networkx", "igraph", "pandas", "polars", "sklearn", "cdlib"} & loaded


@pytest.mark.parametrize(
    ("edge", "cause"),
    [((1, pd.NA), "is missing"), ((1, pd.NaT), "is missing"), (np.array(1), "expected")],
)
def test_an_edge_without_a_target_is_refused(edge, cause):
    with pytest.raises(InputError, match=f"edge 1, .*{cause}"):
        Clago().fit([(1, 2), edge])


def test_a_saved_frame_reads_back_with_its_unplaced_nodes(tmp_path):
    Clago().fit([(1, 2), (3, 3)]).to_frame().to_csv(tmp_path / "saved.csv")
    ids, gamma = read_memberships(tmp_path / "saved.csv")
    assert (ids, gamma.toarray().tolist()) == (["1", "2", "3"], [[1], [1], [0]])
