"""Matrices in text, SIF, DL, GEXF, JSON, workbooks, and what is refused by name."""

import csv
import io
import sys
import zipfile
from datetime import UTC, datetime

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from clago_stream.errors import InputError
from clago_stream.graph.contacts import read_contacts
from clago_stream.graph.objects import as_graph
from clago_stream.graph.read import read_graph
from clago_stream.settings import ReadOptions
from tests.support.graph_files import EDGES_ONLY, FRAME, GRAPH, TIES, WHOLE, npz, workbook
from tests.support.reading import ties, warnings_of


@pytest.mark.parametrize("form", WHOLE | EDGES_ONLY)
def test_one_graph_in_every_form(read_text, form):
    graph = read_text((WHOLE | EDGES_ONLY)[form])
    assert ties(graph) == TIES
    assert graph.node_count == 4 + (form in WHOLE)
    assert ("relations are merged" in warnings_of(graph)) == (form == "pajek relations")


PATH = {"1 2": 1, "2 3": 1, "3 4": 1}
TWO_MODE = {"left:al right:x": 1, "left:al right:y": 1, "left:bo right:y": 1, "left:cy right:z": 1}
CSR = {"indptr": [0, 0, 1, 2, 3, 3], "indices": [2, 3, 4], "data": [1, 1, 1], "shape": [5, 5]}


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("g", "0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n", PATH),
        ("g", "0,1,0,0,\n1,0,1,0,\n0,1,0,1,\n0,0,1,0,\n", PATH),
        ("g", "4\n0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n", PATH),
        ("g", "1 2 3 4\n0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n", PATH),
        ("g", ",V1,V2,V3,V4\n1,0,1,0,0\n2,1,0,1,0\n3,0,1,0,1\n4,0,0,1,0\n", PATH),
        ("g", ",a,b\na,FALSE,TRUE\nb,TRUE,FALSE\n", {"a b": 1}),
        ("g", "%MatrixMarket matrix coordinate real symmetric\n2 1\n3 2\n4 3\n", PATH),
        ("g", '[["from", "to"], [1, 2], [2, 3], [3, 4]]', PATH),
        ("g", "0,1,0,0\n0,0,1,0\n0,0,0,1\n0,0,0,0\n", PATH),
        ("g", '"","X1","X2","X3","X4"\n1,0,1,0,0\n2,1,0,1,0\n3,0,1,0,1\n4,0,0,1,0\n', PATH),
        ("g", "[[0,0,0,0,0],[0,0,1,0,0],[0,0,0,1,0],[0,0,0,0,1],[0,0,0,0,0]]", PATH),
        ("g", "[[1, 2], [2, 3], [3, 4, 1]]", PATH),
        ("g", '{"1": [2], "2": [3], "3": [4]}', PATH),
        ("g", "dl n=4 format=nodelist1\ndata:\n2 1 3\n4 3\n", PATH),
        ("g", "*Edges\n1 2\n2 3\n*Bipartite 3\n3 4\n", PATH),
        (
            "g",
            "%%MatrixMarket matrix coordinate real general\n% 4 4 3\n1 2 1\n2 3 1\n3 4 1\n",
            PATH,
        ),
        ("g", npz(**CSR), PATH),
        (
            "g",
            npz(**{f"{kind}_matrix.{k}": v for k, v in CSR.items() for kind in ("attr", "adj")}),
            PATH,
        ),
        ("g.sif", "2 pd 1 3\n9\n3 pp 4\n", PATH),
        ("g", "a pd b c\nz\nb pd c\nc pd d\n", {"a b": 1, "a c": 1, "b c": 1, "c d": 1}),
        ("g.sif", "a b\tacts on\tc\n", {"a b c": 1}),
        ("g.sif", "PARTICIPANT_A\tTYPE\tPARTICIPANT_B\tPAPERS\na\tbinds\tb\t17\n", {"a b": 1}),
        ("g", ",x,y,z\nal,1,1,0\nbo,0,1,0\ncy,0,0,1\n", TWO_MODE),
        ("g", "who,x,y,z\nal,1,1,\nbo,,1,\ncy,,,1\n", TWO_MODE),
        (
            "g",
            "dl nr=3 nc=3 format=edgelist2 labels embedded data:\nal x\nal y\nbo y\ncy z",
            TWO_MODE,
        ),
        (
            "g",
            "dl nr=3, nc=3\nrow labels:\nal bo cy\ncol labels:\nx y z\ndata:\n1 1 0 0 1 0 0 0 1",
            TWO_MODE,
        ),
        ("g", "1 0 0 0\n0 0 0 1\n", {"left:1 right:1": 1, "left:2 right:4": 1}),
        (
            "g",
            '<g:graphml xmlns:g="a "><graph><edge source="1" target="2"/></graph></g:graphml>',
            {"1 2": 1},
        ),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_small_files(read_text, name, content, expected):
    assert ties(read_text(content, name)) == expected


def test_a_matrix_larger_than_the_head(read_text):
    graph = nx.gnm_random_graph(400, 1500, seed=1)
    expected = {f"{min(edge)} {max(edge)}": 1 for edge in graph.edges}
    assert ties(read_text(nx.to_pandas_adjacency(graph).to_csv())) == expected


def test_gexf_weights_may_be_an_attribute(read_text):
    text = "\n".join(nx.generate_gexf(nx.Graph([(1, 2, {"score": 3}), (2, 3)])))
    assert "'score' looks like a weight" in warnings_of(read_text(text))
    assert ties(read_text(text, weight="score")) == {"1 2": 3, "2 3": 1}


def test_so_may_those_of_networkx_edge_lists(read_text):
    text = "1 2 {'score': 3}\n2 3 {}\n"
    assert "'score' looks like a weight" in warnings_of(read_text(text))
    assert ties(read_text(text, weight="score")) == {"1 2": 3, "2 3": 1}


def test_sheets_and_their_dates(read_text, tmp_path):
    content = workbook(May=[(1.0, 2, datetime(2024, 5, 1, 9))], June=[(3, 4)])
    with pytest.raises(InputError, match=r"\['May', 'June'\]: give --sheet"):
        read_text(content)
    assert ties(read_text(content, sheet="june")) == {"3 4": 1}
    (tmp_path / "may").write_bytes(workbook(May=[(1.0, 2, datetime(2024, 5, 1, 9))]))
    contacts = read_contacts(tmp_path / "may")
    assert contacts.ids.tolist() == [1, 2]
    assert contacts.times.tolist() == [datetime(2024, 5, 1, 9, tzinfo=UTC).timestamp()]


def test_without_openpyxl_the_extra_is_named(read_text, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"clago-stream\[excel\]"):
        read_text(EDGES_ONLY["workbook"])


def with_sheet(change):
    saved = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(a=[(1, 2)]))) as old,
        zipfile.ZipFile(saved, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return saved.getvalue()


ENTITY = '<!DOCTYPE g [<!ENTITY e "a">]>'


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g", '// x\nstrict digraph "my graph"\n{\na -> b\n}\n', "Graphviz DOT.*gv2gml"),
        ("g", "nodedef> name VARCHAR\na\nb\nedgedef> node1,node2\na,b\n", "GDF.*Gephi"),
        ("g", "1 First\n2 Second\n#\n1 2 knows\n", "TGF.*yEd"),
        ("g", "c a road map\np sp 3 2\na 1 2 7\na 2 3 7\n", "DIMACS.*awk"),
        ("g", "# a\nb 0.5\nc 2\n# b\nc 1\n", "LGL.*igraph"),
        ("g", "\n".join(["LEDA.GRAPH", "string", "int", "-2"]), "LEDA"),
        ("g.sif", "a b\n", "line 1: SIF needs.*--format edges"),
        ("g", ",x,y,z\nal,1,2,3\nbo,4,5,6\n", "may be a matrix"),
        ("g", FRAME.to_csv().replace("0.5", "-0.5"), "'al' - 'cy'.*--negative drop"),
        (
            "g",
            FRAME.to_csv().replace("4.0", "#REF!"),
            "line 3: a matrix holds numbers, not '#REF!'",
        ),
        ("g", "dl n=3\ndata:\n0 1 1 1 0 1\n", "the data end before"),
        ("g", "dl n=2\ndata:\n0 1 1 0 1\n", "the data go on"),
        ("g", "dl n=2 format=edgelist1\ndata:\n1 3\n", "'3' is not one of the header's 2"),
        ("g", "dl n=2000000000 format=edgelist1\ndata:\n1 3\n", "claims 2,000,000,000 nodes"),
        ("g", "*Vertices\n*Edges\n1 2000000000\n", "claims 2,000,000,000 nodes"),
        ("g", "*Network a\n*Vertices 2\n*Network b\n*Vertices 2\n", "several networks"),
        ("g", '*Vertices 2\n*States\n1 1 "a"\n', r"\*states is not read"),
        ("g.gexf", ENTITY + "<gexf>&e;</gexf>", "entities are not expanded"),
        ("g", "[" * 100_000, "too deep"),
        ("g", '{\n"people": [1, 2]\n}', "expected an array of edges"),
        ("g", '[{"source": 1, "target": 2}, {"source": 2}]', "item 2: .*target is empty"),
        ("g", npz(x=[1], y=[2]), "its arrays are x, y"),
        ("g", npz(**CSR | {"indices": [2, 3, 9]}), "CSR parts"),
        ("g", npz(**CSR | {"shape": [5, 10**9]}), "claims 1,000,000,000 nodes"),
        ("g", npz(**CSR | {"data": np.array([1, 1, None])}), "CSR parts"),
        ("g", with_sheet(lambda xml: ENTITY.encode() + xml), "entities are not expanded"),
        ("g", with_sheet(lambda xml: xml[:-30]), "damaged"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_bad_files(read_text, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_text(content, name)


@pytest.mark.parametrize("text", ["# one\n1 2\n# two\n2 3\n3 4\n", "1 2\n2 3\n#\n3 4\n"])
def test_comments_do_not_make_an_edge_list_foreign(read_text, text):
    assert ties(read_text(text)) == PATH


def test_flags_that_choose_columns_still_read_a_table(read_text):
    assert ties(read_text("a pp b\n", "g.sif", source=1, target=2)) == {"a pp": 1}
    with pytest.raises(InputError, match="--bipartite does not apply"):
        read_text(WHOLE["gexf"], bipartite=True)


def test_two_mode_frames_and_arrays_are_read_as_their_files(read_text):
    rows = [tie.replace("left:", "").replace("right:", "").split() for tie in TWO_MODE]
    frame = pd.crosstab(*pd.DataFrame(rows).T.values)
    assert (
        ties(as_graph(frame)[0]) == ties(as_graph(frame.rename_axis(columns=None))[0]) == TWO_MODE
    )
    matrix = nx.to_scipy_sparse_array(GRAPH)[:4]
    expected = ties(read_text(npz(**{part: getattr(matrix, part) for part in CSR})))
    assert expected["left:2 right:4"] == 1
    assert ties(as_graph(matrix)[0]) == ties(as_graph(matrix.toarray())[0]) == expected


def test_the_reference_cases(graphs):
    folder = graphs.parent / "cases"
    if not folder.is_dir():
        pytest.skip("no folder of cases beside the reference graphs")
    rows = csv.DictReader((folder / "expected.tsv").read_text().splitlines(), delimiter="\t")
    cases = [row for row in rows if row["command"].startswith("run") and row["nodes"]]
    assert cases
    for case in cases:
        flags = [flag.split() for flag in case["command"].split(" --")[1:]]
        options = ReadOptions(**{name: value[0] if value else True for name, *value in flags})
        try:
            graph = read_graph(folder / case["file"], options)
        except InputError as error:
            kind, _, word = case["also_right"].partition(":")
            assert kind == "refusal" and word in str(error)
        else:
            assert [graph.node_count, graph.edge_count] == [int(case["nodes"]), int(case["edges"])]
