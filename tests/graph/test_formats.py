"""Every format but edge lists, as other libraries write it; folders; and the flags."""

import gzip
import json
import pickle
import sys
from datetime import UTC, datetime

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import io, sparse

from clago_stream.errors import InputError
from clago_stream.graph.contacts import read_contacts
from clago_stream.graph.read import edge_files, read_disk_graph, read_edges, read_graph
from clago_stream.settings import ReadOptions
from tests.support.commands import clago

EDGES = [(1, 2, 2.0), (1, 3, 0.5), (2, 3, 4.0), (3, 5, 1.0)]
GRAPH = nx.empty_graph(range(1, 6))  # node 4 has no edge
GRAPH.add_weighted_edges_from(EDGES)
MATRIX = nx.to_scipy_sparse_array(GRAPH)
COLUMNS = dict(zip(("src", "dst", "weight"), zip(*EDGES, strict=True), strict=True))


def weighted_edges(graph):
    sources = np.repeat(graph.ids, np.diff(graph.starts)).tolist()
    weights = graph.weights.tolist() or [None] * len(sources)
    arcs = zip(sources, graph.ids[graph.neighbours].tolist(), weights, strict=True)
    return [arc for arc in arcs if arc[0] < arc[1]]


def write_lines(path, values):
    path.write_text("".join(json.dumps(value) + "\n" for value in values))


def write_records(path):
    rows = [(u, list(GRAPH[u]), [edge["weight"] for edge in GRAPH[u].values()]) for u in GRAPH]
    write_lines(path, rows)


WRITERS = {
    "g.gml": lambda path: nx.write_gml(GRAPH, path),
    "g.graphml": lambda path: nx.write_graphml(GRAPH, path),
    "g.net": lambda path: nx.write_pajek(GRAPH, path),
    "g.mtx": lambda path: io.mmwrite(path, MATRIX),
    "dense.mtx": lambda path: io.mmwrite(path, MATRIX.toarray()),
    "g.jsonl": write_records,
}


@pytest.mark.parametrize("name", WRITERS)
def test_weights_and_lone_nodes_survive_whatever_the_name(name, tmp_path):
    WRITERS[name](tmp_path / name)
    text = (tmp_path / name).read_text().replace("\n", "\r\n")
    (tmp_path / "data").write_bytes(gzip.compress(text.encode("utf-16")))
    for graph in (read_graph(tmp_path / name), read_graph(tmp_path / "data")):
        assert graph.ids.tolist() == [1, 2, 3, 4, 5]
        assert weighted_edges(graph) == EDGES
    assert not len(read_graph(tmp_path / name, ReadOptions(weight="none")).weights)


def test_npz_counts_from_zero(tmp_path):
    sparse.save_npz(tmp_path / "g.npz", MATRIX)
    graph = read_graph(tmp_path / "g.npz")
    assert graph.node_count == 5
    assert weighted_edges(graph) == [(u - 1, v - 1, weight) for u, v, weight in EDGES]


def test_adjacency_lists_keep_lone_nodes_on_disk_too(tmp_path):
    nx.write_adjlist(GRAPH, tmp_path / "g.adjlist")
    graph = read_disk_graph(tmp_path / "g.adjlist", tmp_path)
    assert (graph.node_count, graph.edge_count) == (5, 4)
    graph.close()


MTX = "%%MatrixMarket matrix coordinate real general\n"
GRAPHML = '<graphml><graph><edge source="{}" target="b"/></graph></graphml>'


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("g.graph", "% c\n4 2 11\n9 2 7\n9 1 7 4 3\n9\n9 2 3\n", [(1, 2, 7), (2, 4, 3)]),
        ("g.graph", "3 1\n\n3\n2\n", [(2, 3, None)]),
        (
            "g",
            "1 2\n2\n3 1 2\n4 1 2 3\n5 5 5 5 5\n",
            [(u, v, None) for u, v in nx.complete_graph([1, 2, 3, 4]).edges],
        ),
        ("g", MTX + "1 2 1\n1 1 3\n", [("left:1", "right:1", 3)]),
        ("g", '*Vertices 2\n1 "x"\n2 "x"\n*Arcs\n1 2\n', [(1, 2, None)]),
        ("g", "*Vertices 3\n*Edges\n1 2 5\n2 3\n", [(1, 2, 5), (2, 3, 1)]),
        (
            "g",
            'graph [ node [ id 1 label "&#233;" ] node [ id 2 label "a b" ] '
            "edge [ source 1 target 2 ] ]",
            [("a b", "é", None)],
        ),
        ("g", GRAPHML.format("a&amp;"), [("a&", "b", None)]),
        (
            "g",
            '{"to": "007", "from": 7, "weight": 2}\n{"from": 7, "to": 8}\n',
            [("007", "7", 2), ("7", "8", 1)],
        ),
        ("g", '# made by hand\n["a", "b", 3]\n', [("a", "b", 3)]),
        ("g", '{"node": "a", "neighbors": [1]}\n', [("1", "a", None)]),
    ],
)
def test_small_files(name, text, expected, tmp_path):
    (tmp_path / name).write_text(text)
    assert weighted_edges(read_graph(tmp_path / name)) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.mtx", MTX + "1000000000 1000000000 1\n1 2 1\n", "claims 1,000,000,000 nodes"),
        ("g.mtx", MTX + "3 3 9000000000\n1 2 1\n", "claims 9,000,000,000 entries"),
        ("g.mtx", MTX + "3 3 2\n1 2 1\n", "not valid Matrix Market: Truncated"),
        ("g.mtx", MTX + "3 3 1\n1 2 -1\n", "edge 1 - 2: a weight must.*--negative drop"),
        ("g.graph", "1000000000 1\n2\n1\n", "claims 1,000,000,000 nodes"),
        ("g.graph", "3 2\n2\n1 3\n", "claims 3 nodes and 2 edges, but 2 lines"),
        ("g.graph", "1 2\n2 3\n", "line 2: .*--format edges"),
        ("g.net", "*Vertices 1000000000\n*Edges\n1 2\n", "claims 1,000,000,000 nodes"),
        ("g.net", "*Vertices 2\n*Edges\n1 3\n", "not valid Pajek"),
        ("g.gml", "graph [ node [ id 1 ]", "not valid GML"),
        (
            "g",
            '<!DOCTYPE g [<!ENTITY e "a">]>' + GRAPHML.format("&e;"),
            "entities are not expanded",
        ),
        ("g", GRAPHML.format("a")[:-9], "line 1: not valid XML"),
        ("g", "<?xml version='1.0'?><svg/>", "not GraphML"),
        ("g", "[1, [2]]\n\n[2, [1.5]]\n", "line 3: an id must be"),
        ("g", "[1, 2]\n[2, \n", "line 2: not one whole JSON value"),
        ("g", '{"nodes": [], "links": []}', "has no edges"),
        ("g.parquet", "PAR1\x15 and no more", "truncated, damaged or not Parquet"),
        ("g.npz", "1 2\n", "not a matrix saved by scipy"),
    ],
)
def test_bad_files(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_graph(tmp_path / name)


def test_a_matrix_that_claims_too_many_nodes(tmp_path):
    sparse.save_npz(tmp_path / "g.npz", sparse.coo_array(([1], ([0], [1])), (10**9, 10**9)))
    with pytest.raises(InputError, match="claims 1,000,000,000 nodes"):
        read_graph(tmp_path / "g.npz")


def test_without_igraph_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)
    nx.write_gml(GRAPH, tmp_path / "g")
    with pytest.raises(InputError, match=r"clago-stream\[igraph\]"):
        read_graph(tmp_path / "g")


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (pa.array([2**64 - 1, 7], pa.uint64()), ["1", str(2**64 - 1), "7"]),
        (pa.array([7.0, 8.0]), [1, 7, 8]),
        (pa.array(["007", "NA"]).dictionary_encode(), ["007", "1", "NA"]),
        (pa.array([7, None]), "row 2: an edge needs two ids"),
        (pa.array([[7], [8]]), "neither numbers nor text"),
    ],
)
def test_parquet_ids(ids, expected, tmp_path):
    parquet.write_table(pa.table({"a": ids, "b": [1, 1]}), tmp_path / "g")
    if isinstance(expected, list):
        assert read_graph(tmp_path / "g").ids.tolist() == expected
    else:
        with pytest.raises(InputError, match=expected):
            read_graph(tmp_path / "g")


def test_a_folder_of_parts(tmp_path):
    (tmp_path / "day=1").mkdir()
    parts = [tmp_path / name for name in ("day=1/part-0.parquet", "part-1.csv", "part-2.csv")]
    parquet.write_table(pa.table(COLUMNS)[:3], parts[0])
    parts[1].write_text("src,dst,weight\n3,5,1\n")
    parts[2].write_text("src,dst,weight\n")
    for marker in ("_SUCCESS", ".hidden", "part-1.csv.crc"):
        (tmp_path / marker).write_text("x")
    assert edge_files(tmp_path) == parts
    assert weighted_edges(read_graph(tmp_path)) == EDGES
    assert not list(read_edges(parts[2], options=pickle.loads(pickle.dumps(ReadOptions()))))
    parts[2].write_text("src,dst\n8,9\n")
    with pytest.raises(InputError, match=r"part-2\.csv have none: give --weight none"):
        read_graph(tmp_path)


def test_contacts_from_tables(tmp_path):
    moment = datetime(2024, 3, 1, 12, tzinfo=UTC)
    times = pa.array([moment], pa.timestamp("ns", "Asia/Tokyo"))
    parquet.write_table(pa.table({"when": times, "to": ["a"], "from": ["b"]}), tmp_path / "parquet")
    (tmp_path / "csv").write_text("Timestamp,From,To\n2024-03-01 12:00,b,a\n")
    (tmp_path / "konect").write_text(f"% sym positive\nb a 1 {moment.timestamp():.0f}\n")
    for name, time in (("parquet", "when"), ("csv", None), ("konect", None)):
        contacts = read_contacts(tmp_path / name, ReadOptions(time=time))
        assert contacts.times.tolist() == [moment.timestamp()]
        assert contacts.ids[[*contacts.sources, *contacts.targets]].tolist() == ["b", "a"]


def test_flags_standard_input_and_the_one_line(tmp_path):
    parquet.write_table(pa.table(COLUMNS | {"cost": [1, 1, 0, 1]}), tmp_path / "g")
    (tmp_path / "c.toml").write_text('source = "dst"\ntarget = 1\n')
    piped = (tmp_path / "g").read_bytes().decode("latin-1")
    flags = ("--weight", "cost", "--config", tmp_path / "c.toml")
    done = clago("run", "-", "-o", tmp_path, *flags, input=piped, encoding="latin-1")
    summary = json.loads((tmp_path / "summary.json").read_text())
    line = summary["dropped"]["description"]
    assert summary["edges"] == 3
    assert "not used: 'weight'; ids from columns 'dst' and 'src'" in line
    assert f"Read standard input (parquet): {line}.\n" in done.stderr
