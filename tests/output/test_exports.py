import json
import resource
from contextlib import closing

import igraph
import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.sparse import csr_array

from clago_stream.errors import ClagoError
from clago_stream.graph.graph import Graph
from clago_stream.graph.read import read_disk_graph, read_graph
from clago_stream.output import exports
from clago_stream.output.files import RESULT_FILES, write_result
from clago_stream.output.memberships import read_memberships
from clago_stream.settings import OutputSettings
from tests.support.commands import clago
from tests.support.results import GAMMA, IDS, contents

BOTH = OutputSettings(("parquet", "graphml"))
TRIANGLES = "=a b\nb c\nc =a\n-1 y\ny z\nz -1\n"


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def test_integer_ids_stay_integers_and_communities_keep_their_ids(tmp_path, caplog):
    ids = np.array([2**63 - 1, -1, 7])
    write_result(tmp_path, ids, GAMMA, {}, np.array([9, 4]), BOTH)
    table = pq.read_table(tmp_path / "memberships.parquet")
    assert table.schema.types == [pa.int64(), pa.int64(), pa.float64()]
    assert table.to_pydict() == {
        "node": [2**63 - 1, 2**63 - 1, -1, 7],
        "community": [4, 9, None, 4],
        "gamma": [0.75, 0.25, None, 1],
    }
    nodes = nx.read_graphml(tmp_path / "communities.graphml").nodes
    assert [list(nodes[str(node)].values()) for node in ids] == [
        [str(2**63 - 1), 4, "4 9", "0.75 0.25"],
        ["-1", -1],
        ["7", 4, "4", "1"],
    ]
    assert "nodes only" in caplog.text


@pytest.mark.parametrize("nodes", [0, 2])
def test_a_result_without_communities(tmp_path, nodes):
    write_result(tmp_path, np.arange(nodes), csr_array((nodes, 0)), {}, None, BOTH)
    assert pq.read_table(tmp_path / "memberships.parquet")["gamma"].to_pylist() == [None] * nodes
    assert len(nx.read_graphml(tmp_path / "communities.graphml")) == nodes


def test_hostile_ids(tmp_path, caplog):
    kept = ["=cmd()", '"/><node id="x', "]]>&amp;", "a\tb\r\nc", "%s{0}", "C:\\new", "007", "é😀"]
    changed = {"\0": r"\u0000", r"\u0000": r"\u005cu0000", "\uffff": r"\uffff", "": r"\e"}
    changed |= {r"\e": r"\u005ce", "\ud800": r"\ud800"}
    ids, shown = np.array([*kept, *changed], object), [*kept, *changed.values()]
    graph = Graph.from_edges(ids, range(len(ids) - 1), range(1, len(ids)))
    write_result(tmp_path, ids, csr_array(np.ones((len(ids), 1))), {}, None, BOTH, graph)
    in_parquet = pq.read_table(tmp_path / "memberships.parquet")["node"].to_pylist()
    assert in_parquet == [*ids[:-1], r"\ud800"]
    path = tmp_path / "communities.graphml"
    assert list(nx.read_graphml(path).edges) == list(nx.path_graph(shown).edges)
    assert igraph.Graph.Read_GraphML(str(path)).vs["label"] == shown
    assert "XML needs: 6" in caplog.text


@pytest.mark.parametrize("on_disk", [False, True])
def test_each_edge_is_written_once_with_its_weight(tmp_path, monkeypatch, on_disk):
    monkeypatch.setattr(exports, "_ARCS_AT_ONCE", 7)
    monkeypatch.setattr(exports, "_NODES_AT_ONCE", 7)
    given, path = nx.les_miserables_graph(), tmp_path / "graph.txt"
    nx.write_weighted_edgelist(given, path)
    with closing(read_disk_graph(path, tmp_path)) as disk:
        graph = disk if on_disk else read_graph(path)
        write_result(tmp_path, graph.ids, csr_array(np.eye(len(given))), {}, None, BOTH, graph)
    written = nx.read_graphml(tmp_path / "communities.graphml")
    assert nx.utils.edges_equal(written.edges(data=True), given.edges(data=True))
    rows = pq.read_table(tmp_path / "memberships.parquet").to_pylist()
    assert {row["node"]: row["community"] for row in rows} == dict(written.nodes("community"))


def test_an_earlier_export_is_set_aside_but_not_the_users_own_file(tmp_path):
    (tmp_path / "communities.graphml").write_text("mine")
    write_result(tmp_path, IDS, GAMMA, {}, None, OutputSettings(("parquet",)))
    write_result(tmp_path, IDS, GAMMA, {})
    assert set(contents(tmp_path)) == {
        *RESULT_FILES,
        "communities.graphml",
        "memberships.parquet.old",
    }


@pytest.mark.parametrize("export", BOTH.exports)
def test_a_failed_export_leaves_the_earlier_result(tmp_path, export):
    write_result(tmp_path, IDS, GAMMA, {}, None, BOTH)
    earlier, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, limits[1]))  # room for all but the export
    try:
        with pytest.raises(ClagoError, match="cannot write"):
            write_result(tmp_path, IDS + 1, GAMMA, {}, None, OutputSettings((export,)))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == earlier


def test_run_exports_and_reports_its_guards(tmp_path):
    (tmp_path / "g").write_text(TRIANGLES)
    done = clago("run", "g", "-o", ".", "--export", "graphml", "--export", "parquet", cwd=tmp_path)
    assert "in CSV files: 1. --exact-ids" in done.stderr
    summary = summary_of(tmp_path)
    assert summary["exports"] == ["memberships.parquet", "communities.graphml"]
    assert summary["guarded_ids"] == 1
    assert nx.read_graphml(tmp_path / "communities.graphml").number_of_edges() == 6


def test_finalize_takes_exports_from_a_config_file(tmp_path):
    (tmp_path / "g").write_text(TRIANGLES)
    (tmp_path / "c.toml").write_text('export = ["parquet", "graphml"]\nexact-ids = true\n')
    clago("produce", "g", "--log", "log", cwd=tmp_path)
    clago("consume", "--log", "log", "--checkpoint-dir", "state", "--until-end", cwd=tmp_path)
    clago("finalize", "state", "--log", "log", "-o", ".", "--config", "c.toml", cwd=tmp_path)
    assert nx.read_graphml(tmp_path / "communities.graphml").number_of_edges() == 6
    assert pq.read_table(tmp_path / "memberships.parquet").num_rows == 6
    assert "\n=a," in (tmp_path / "memberships.csv").read_text()


@pytest.mark.parametrize(("flags", "guard"), [((), "'"), (("--exact-ids",), "")])
def test_track_counts_the_guards_of_every_step(tmp_path, flags, guard):
    (tmp_path / "g").write_text("=a b 0\nb c 0\n@x y 1\ny z 1\n")
    steps = ("--window", 1, "--step", 1, "--export", "parquet")
    clago("track", "g", "-o", ".", *steps, *flags, cwd=tmp_path)
    assert f"\n1,{guard}=a," in (tmp_path / "timeline.csv").read_text()
    assert summary_of(tmp_path)["guarded_ids"] == 2 * len(guard)
    exported = pq.read_table(tmp_path / "memberships.parquet")["node"].to_pylist()
    assert exported == read_memberships(tmp_path)[0] == ["@x", "y", "z"]


def test_an_unknown_export_is_refused_before_the_graph_is_read(tmp_path):
    done = clago("run", "missing", "-o", tmp_path, "--export", "xlsx", status=2)
    assert "export must be parquet or graphml, not 'xlsx'" in done.stderr
