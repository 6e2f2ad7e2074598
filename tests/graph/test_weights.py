"""Repeats, negative and missing weights, two sets of ids, and the warnings, from every source."""

from contextlib import closing

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from clago_stream import Clago, InputError, track
from clago_stream.graph.contacts import read_contacts
from clago_stream.graph.formats import reading
from clago_stream.graph.objects import as_graph
from clago_stream.graph.read import read_disk_graph
from clago_stream.live.windows import Windows
from clago_stream.model.threads import Threads
from clago_stream.settings import ReadOptions
from tests.support.reading import ties, warnings_of

ROWS = [(1, 2, 2), (2, 1, 3), (1, 2, 0), (2, 3, None), (3, 4, -1), (2, 3, 0.5)]
TEXT = "".join(f"{u} {v} {'' if w is None else w}\n" for u, v, w in ROWS)


@pytest.mark.parametrize(
    ("repeats", "expected"), [(None, (3, 1)), ("max", (3, 1)), ("sum", (5, 1.5)), ("count", (2, 2))]
)
def test_repeats_negative_and_missing_weights(read_text, tmp_path, repeats, expected):
    options = ReadOptions(repeats=repeats, negative="drop")
    frame = pd.DataFrame(ROWS, columns=["source", "target", "weight"])
    multigraph = nx.MultiGraph([(u, v, {} if w is None else {"weight": w}) for u, v, w in ROWS])
    texts = (
        frame.to_csv(),
        frame.to_json(orient="records"),
        "\n".join(nx.generate_graphml(multigraph)),
        TEXT,
    )
    graphs = [read_text(text, **vars(options)) for text in texts]
    graphs += [as_graph(given, options)[0] for given in (ROWS, frame, multigraph)]
    for graph in graphs:
        assert ties(graph) == dict(zip(("1 2", "2 3"), expected, strict=True))
        assert graph.node_count == 4
        assert (graph.notes["negative_weights"], graph.notes["missing_weights"]) == (1, 1)
    with (
        closing(read_disk_graph(tmp_path / "graph", tmp_path, options)) as graph,
        closing(Threads(1)) as threads,
    ):
        assert graph.records(threads)[1].tolist() == [expected[0], sum(expected), expected[1], 0]


def test_negative_weights_are_refused_with_the_right_advice(read_text):
    for read in (lambda: read_text(TEXT), lambda: as_graph(ROWS)):
        with pytest.raises(InputError, match=r"negative.{1,2}drop") as refusal:
            read()
        assert "none" not in str(refusal.value)
    with pytest.raises(InputError, match="no edges but those of negative weight"):
        read_text("a b -1\n", negative="drop")


@pytest.mark.parametrize("text", ["0 2 0 0\n2 0 0 0\n0 0 0 0\n0 0 0 0\n", "2 1 1\n2 2\n1 2\n"])
def test_a_format_that_lists_both_directions_adds_nothing(read_text, text):
    assert ties(read_text(text, "g" if text[0] == "0" else "g.metis", repeats="sum")) == {"1 2": 2}


def test_a_weight_that_first_comes_late_is_not_lost(read_text, monkeypatch):
    monkeypatch.setattr(reading, "_HEAD_BYTES", 8)
    text = "a b\n" * 9 + "b c 3\n"
    with pytest.raises(InputError, match=r"line 10: .*give --weight 3"):
        read_text(text)
    assert ties(read_text(text, weight=3)) == {"a b": 1, "b c": 3}


@pytest.mark.parametrize(
    ("mark", "cells", "expected"),
    [
        (",", ['"1,250.5"', '"2,000"', "3"], [1250.5, 2000, 3]),
        (";", ["1.250,5", "2.000", "0,25"], [1250.5, 2000, 0.25]),
        ("\t", ["1,250,000", "1,500", "7"], [1250000, 1500, 7]),
        ("\t", ["1\u202f250,5", "NA", ""], [1250.5, 1, 1]),
        (";", ["1'250.5", "1.250", "2"], [1250.5, 1.25, 2]),
    ],
)
def test_thousands_and_decimal_marks(read_text, mark, cells, expected):
    rows = [("source", "target", "weight"), *zip("abc", "xyz", cells, strict=True)]
    graph = read_text("".join(mark.join(row) + "\n" for row in rows))
    assert list(ties(graph).values()) == expected


def test_bipartite_keeps_two_sets_of_ids(read_text):
    rows, expected = [(1, 1), (1, 2)], {"left:1 right:1": 1, "left:1 right:2": 1}
    text = "user_id,item_id\n1,1\n1,2\n"
    assert "give --bipartite" in warnings_of(read_text(text))
    assert ties(read_text(text, bipartite=True)) == expected
    assert ties(read_text("1 1 2\n", "g.adjlist", bipartite=True)) == expected
    for given in (rows, pd.DataFrame(rows)):
        assert ties(as_graph(given, ReadOptions(bipartite=True))[0]) == expected
    [step] = track(pd.DataFrame(rows).assign(t=0), 1, 1, bipartite=True)
    assert step.communities == {0: ["left:1", "right:1", "right:2"]}


@pytest.mark.parametrize(("repeats", "weight"), [(None, 2), ("max", 5), ("sum", 7), ("count", 2)])
def test_repeats_in_a_window(tmp_path, repeats, weight):
    (tmp_path / "rows").write_text("u,v,weight,time\na,b,9,0\na,b,5,1\nb,a,2,2\n")
    contacts = read_contacts(tmp_path / "rows", ReadOptions(repeats=repeats))
    changes = Windows(contacts, 2, 1, False, repeats=repeats)._changes()
    assert np.concatenate([edits.weights for _, edits in changes])[-1] == weight


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("7,8\n8,7.0\n", "'7' and '7.0'"),
        ("200000,8\n8,2e+05\n", "'200000' and '2e+05'"),
        ("Al Bo,x\nAl\u00a0Bo,x\n", r"'Al Bo' and 'Al\xa0Bo'"),
        ("Zo\u00eb,x\nZoe\u0308,x\n", r"'Zo\xeb' and 'Zoe\u0308'"),
        ("a,b\nb,null\n", "'null' is read as a node"),
        ("a,b\n" * 3, "give --repeats count"),
        ("source,target,score\na,b,0.5\n", "give --weight 'score'"),
        ("1.1,1.10\n1.0,Zo\u00eb\n", None),
        ("a,b\nb,a\nb,c\nc,b\n", None),
    ],
)
def test_what_is_probably_a_mistake_is_warned_of(read_text, caplog, text, warning):
    graph = read_text(text)
    logged = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert logged == graph.notes.get("warnings", [])
    assert [warning in each for each in logged] == [True] * bool(warning)


def test_an_attribute_that_looks_like_a_weight(caplog):
    graph = nx.Graph([(1, 2, {"Value": 3, "year": 1999})])
    for given in (graph, igraph.Graph.from_networkx(graph)):
        assert (
            "'Value' looks like a weight" in Clago().fit(given).summary_["dropped"]["warnings"][0]
        )
        assert not warnings_of(as_graph(given, ReadOptions(weight="none"))[0])
    assert caplog.text.count("give weight='Value'") == 2


def test_sums_are_the_same_in_both_directions(read_text):
    random = np.random.default_rng(0)
    rows = zip(*random.integers(0, 6, (2, 300)), random.random(300), strict=True)
    graph = read_text("".join(f"{u} {v} {w}\n" for u, v, w in rows), repeats="sum")
    matrix = np.zeros((6, 6))
    matrix[np.repeat(np.arange(6), np.diff(graph.starts)), graph.neighbours] = graph.weights
    assert matrix.any() and (matrix == matrix.T).all()
