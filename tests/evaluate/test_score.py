import json
import re

import pytest

from clago_stream.errors import InputError
from clago_stream.evaluate.scoring import describe, score_files
from tests.support.commands import clago

FILES = {
    "graph": "1 2\n2 3\n1 3\n3 4\n4 5\n5 6\n4 6\n",
    "truth": "1 2 3\n4 5 6\n",
    "result/communities.txt": "6\t5\t4\t4\n1\t2\t3\n",
    "partial": "1 2 3 007\n007 x\n",
    "overlapping": "1 2 3 4\n4 5 6\n",
    "strangers": "a b\n",
    "empty": "\n",
    "open": '1\t"2\n3"\n',
    "nameless": "community,gamma\n0,1\n",
    "halves": "Title\nnode,community\n1,0.5\n",
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "result").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_a_result_folder_is_scored_as_json(folder):
    done = clago("score", "result", "truth", "--graph", "graph", "--json", cwd=folder)
    scores = json.loads(done.stdout)
    expected = {"enmi": 1, "onmi": 1, "nmi": 1, "f1": 1, "modularity": 6 / 7 - 1 / 2}
    assert {name: scores[name] for name in scores["variants"]} == pytest.approx(expected)


def test_the_table_names_each_variant_and_what_does_not_apply(folder):
    table = clago("score", "overlapping", "truth", cwd=folder).stdout
    assert re.search(r"^enmi +0\.\d{4} .*Lancichinetti", table, re.M)
    assert re.search(r"^onmi +0\.\d{4} .*larger entropy.*McDaid", table, re.M)
    assert re.search(r"^nmi +n/a +partitions only", table, re.M)
    assert "modularity needs --graph" in table


def test_without_a_graph_the_nodes_are_the_union(folder):
    scores = score_files(folder / "partial", folder / "truth", None)
    assert (scores["nodes"], scores["node_set"], scores["modularity"]) == (8, "union", None)
    assert scores["found"] == {
        "communities": 2,
        "singletons": 0,
        "unplaced_nodes": 3,
        "ignored_ids": 0,
    }
    assert scores["truth"] == {
        "communities": 2,
        "singletons": 0,
        "unplaced_nodes": 2,
        "ignored_ids": 0,
    }
    assert scores["f1"] == pytest.approx(3 / 7)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "# Two groups\r\né 2 =3\r\n\r\n4 5 6 \r\n",
        '"é"\t 2 \t=3\t\r4\t5\t6',
        "é, 2, =3\n4, 5, 6\n",
        "é;2;=3;\n4;5;6;\n",
        "node,community,gamma\né,7,0.5\n2,7,1\n'=3,7,1\n4,0,1\n5,0,1\n6,0,1\n",
        "Title;;\nGamma;Node;Community\n0,5;é;7.0\n1;2;7\n1;=3;7\n;;\n  \n1;4;0\n1;5;0\n1;6;0\n",
        "node,community,note\né,1,x\n2,1,\n=3,1,\n4,2,\n5,2,\n6,2,\n",
    ],
)
def test_a_cover_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "saved").write_bytes(text.encode(encoding))
    (tmp_path / "clean").write_bytes("é\t2\t=3\n4\t5\t6\n".encode())
    scores = score_files(tmp_path / "saved", tmp_path / "clean", None)
    assert (scores["f1"], scores["nodes"], scores["found"]) == (1, 6, scores["truth"])


def test_memberships_name_nodes_that_have_no_community(folder):
    (folder / "result/memberships.csv").write_text("node,community,gamma\n1,0,1\nx,,\n")
    for found in ("result", "result/memberships.csv"):
        table = describe(score_files(folder / found, folder / "truth", None))
        assert "Nodes: 7," in table
        assert "FOUND: 1 (1 of one node); nodes scored as in none: 6" in table


def test_likely_mistakes_get_a_warning(folder, caplog):
    (folder / "labels").write_text("".join(f"{node} {node // 4}\n" for node in range(1, 7)))
    score_files(folder / "labels", folder / "strangers", None)
    assert "labels is scored as a community of two" in caplog.text
    assert "no id in common" in caplog.text


def test_ids_outside_the_graph_are_ignored_and_counted(folder):
    scores = score_files(folder / "partial", folder / "truth", folder / "graph")
    assert (scores["nodes"], scores["node_set"], scores["f1"]) == (6, "graph", 0.75)
    assert (
        "Communities in FOUND: 1; nodes scored as in none: 3; ids ignored as not in the graph: 2"
        in describe(scores).splitlines()
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing", "cannot read .*missing"),
        (".", "cannot read .*communities.txt"),
        ("empty", "empty has no communities"),
        ("open", "open, line 1: a quote is not closed"),
        ("nameless", "does not begin with the line node,community,gamma"),
        ("halves", "halves, line 3: expected"),
        ("strangers", "no id in .*strangers is a node of .*graph"),
    ],
)
def test_bad_input_is_named_on_either_side(folder, name, message):
    for found, truth in ((name, "truth"), ("truth", name)):
        with pytest.raises(InputError, match=message):
            score_files(folder / found, folder / truth, folder / "graph")


def test_labelled_counts_only_the_nodes_that_the_truth_names(folder):
    (folder / "wide").write_text("1 2 3 7 8\n4 5 6 9\n6 10 11\n")
    assert score_files(folder / "wide", folder / "truth", None)["f1"] < 0.9
    scores = json.loads(clago("score", "wide", "truth", "--labelled", "--json", cwd=folder).stdout)
    assert (scores["onmi"], scores["f1"]) == pytest.approx((1, 1))
    assert (scores["nodes"], scores["node_set"], scores["found"]["communities"]) == (
        6,
        "labelled",
        2,
    )
    with pytest.raises(InputError, match="has 3 of the nodes"):
        score_files(folder / "strangers", folder / "truth", None, labelled=True)
