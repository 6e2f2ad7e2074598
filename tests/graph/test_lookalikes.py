"""Edge lists that look like something else stay edge lists, and the reverse."""

import json
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from clago_stream.errors import InputError
from clago_stream.graph.contacts import read_contacts
from clago_stream.graph.objects import as_graph
from clago_stream.graph.read import read_graph
from tests.support.reading import ties, warnings_of

GRAPH = nx.gnm_random_graph(30, 120, seed=4)
PAIRS = sorted(GRAPH.edges)


def text(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def ends(graph):
    return {frozenset(tie.split()) for tie in ties(graph)}


def written(rows):
    return {frozenset(map(str, row[:2])) for row in rows}


@pytest.mark.parametrize("size", [5, 12, 20, 150])
@pytest.mark.parametrize("heaviest", [5, 10, 100])
@pytest.mark.parametrize(
    "edge",
    [
        lambda i, _: (i + 1, i // 2),
        lambda i, _: (i + 2, i // 3 + 1),
        lambda i, _: (i, i + 1),
        lambda i, size: (i, size + i),
        lambda i, size: (i + 1, f"film{i * i % 5}"),
    ],
    ids=["tree", "tree from 1", "path", "matching", "ratings"],
)
def test_integer_weights_are_not_taken_for_ids(read_text, edge, heaviest, size):
    draw = random.Random(size).randint
    rows = [(*edge(i, size), draw(1, heaviest)) for i in range(size)]
    graph = read_text(text(rows))
    assert ends(graph) == written(rows)
    assert graph.weights.sum() == 2 * sum(row[2] for row in rows)


def test_a_less_likely_reading_is_warned_of(read_text):
    rows = [(i + 1, i // 2, weight) for i, weight in enumerate([1, 2, 3, 4, 1, 3, 2, 1])]
    graph = read_text(text(rows))
    assert ends(graph) == written(rows)
    assert "if they are in 2 and 3, give --source 2 --target 3" in warnings_of(graph)
    assert not warnings_of(read_text(text(rows), source=1, target=2))


@pytest.mark.parametrize(
    "spell",
    [lambda i: 1_400_000_000 + 7919 * i, "{:.18e}".format, "10.0.0.{}".format, "{}.5".format],
    ids=["like Unix times", "savetxt", "addresses", "decimals"],
)
def test_odd_ids_stay_ids_beside_classes_and_numbers(read_text, spell):
    for rest in (lambda u, v: ("ABC"[u % 3], "ABC"[v % 3]), lambda u, v: (u % 7 + 1, v % 5)):
        rows = [(spell(u), spell(v), *rest(u, v)) for u, v in PAIRS]
        assert ends(read_text(text(rows))) == written(rows)


@pytest.mark.parametrize("spell", [lambda i: 1_400_000_000 + 7919 * i, "10.0.0.{}".format])
@pytest.mark.parametrize("first", [str, lambda row: 1_700_000_000 + 20 * row])
def test_and_are_found_after_a_row_number_or_a_time(read_text, spell, first):
    rows = [(spell(u), spell(v)) for u, v in PAIRS]
    graph = read_text(text((first(at), *row) for at, row in enumerate(rows)))
    assert ends(graph) == written(rows)


def test_a_clock_among_the_ids_values_is_not_read_as_ids(read_text):
    pairs = random.Random(1).sample(PAIRS, len(PAIRS))
    with pytest.raises(InputError, match="or --source 2 --target 3"):
        read_text(text((at // 3, u, v) for at, (u, v) in enumerate(pairs)))


def test_a_graph_too_large_for_its_first_ends_to_meet(read_text):
    draw = random.Random(2).randrange
    pairs = [(draw(10**6), draw(10**6)) for _ in range(500)]
    assert ends(read_text(text((u, "pp", v) for u, v in pairs))) == written(pairs)
    nearest = [(node, v, draw(1, 100)) for node, (_, v) in enumerate(pairs)]
    assert ends(read_text(text(nearest))) == written(nearest)
    timed = read_text(text((at * 7 // 3, u, v) for at, (u, v) in enumerate(pairs)))
    assert "give --source 2 --target 3" in warnings_of(timed)


def test_a_table_of_nodes_is_warned_of(read_text):
    rows = "".join(f"{i},name{i},{i % 3}\n" for i in range(20))
    assert "is this a table of nodes?" in warnings_of(read_text("Id,Label,group\n" + rows))


def test_edges_with_many_features_are_no_matrix(read_text):
    features = np.random.default_rng(0).integers(1, 30, (len(PAIRS), 6))
    frame = pd.DataFrame(np.hstack((PAIRS, features)), columns=list("abcdefgh"))
    labelled = frame.rename(index="edge{}".format)
    assert ends(read_text(frame.to_csv(index=False, header=False))) == written(PAIRS)
    assert ends(read_text(labelled.to_csv())) == written(PAIRS)
    assert ends(as_graph(labelled)[0]) == written(PAIRS)
    assert ends(as_graph(frame.rename_axis(index="edge", columns="field"))[0]) == written(PAIRS)


def test_a_pivoted_frame_that_names_its_ends_is_edges():
    frame = pd.DataFrame({"source": [0, 1], "target": [1, 2]})
    assert ties(as_graph(frame.rename_axis(index="id", columns="end"))[0]) == {"0 1": 1, "1 2": 1}


def test_comments_that_number_snapshots_are_no_lgl(read_text):
    assert ties(read_text("# 1\n1 2\n1 3\n# 2\n2 3\n")) == {"1 2": 1, "1 3": 1, "2 3": 1}


def test_a_weight_with_a_few_more_values_is_no_time(tmp_path):
    (tmp_path / "rows").write_text(text((u, v, u * v % 20, (u + v) % 25) for u, v in PAIRS))
    assert read_contacts(tmp_path / "rows").times.tolist() == [u * v % 20 for u, v in PAIRS]


def test_matrices_as_they_are_saved(read_text, tmp_path):
    square = nx.to_pandas_adjacency(GRAPH, dtype=int)
    assert ends(read_text(square.to_csv(header=False))) == written(PAIRS)
    half = square.where(np.tril(np.ones(square.shape, bool)))
    assert ends(read_text(half.to_csv(sep="\t"))) == written(PAIRS)
    for labels, first in ((True, 0), (False, 1)):
        square.to_excel(tmp_path / "book.xlsx", header=labels, index=labels, startrow=3, startcol=2)
        expected = written((u + first, v + first) for u, v in PAIRS)
        assert ends(read_graph(tmp_path / "book.xlsx")) == expected
    for mark, blank in (("x", ""), ("yes", "no"), (1, "NaN")):
        marked = square.map({1: mark, 0: blank}.get)
        assert ends(read_text(marked.to_csv())) == written(PAIRS)


@pytest.mark.parametrize(("place", "other"), [(0, "staff"), (30, "note")])
def test_a_matrix_with_another_column_is_no_edge_list(read_text, place, other):
    square = nx.to_pandas_adjacency(nx.relabel_nodes(GRAPH, "n{}".format))
    square.insert(place, "group", other)
    with pytest.raises(InputError, match="a matrix with its labels in column 1"):
        read_text(square.to_csv())


def test_nested_json_objects(read_text):
    graph = nx.Graph([("a", "b", {"weight": 2}), ("b", "c", {"weight": 3})])
    for document in (
        json.dumps(nx.to_dict_of_dicts(graph)),
        nx.to_pandas_adjacency(graph).to_json(),
        nx.to_pandas_edgelist(graph).to_json(orient="index"),
    ):
        assert ties(read_text(document, repeats="sum")) == {"a b": 2, "b c": 3}


@pytest.mark.parametrize("strays", [(0,), (5, 9), (5, 6), (len(PAIRS) - 1,)])
def test_a_stray_quote_between_tabs_swallows_no_rows(read_text, strays):
    rows = [(u, v, '"5 prime' if at in strays else "-") for at, (u, v) in enumerate(PAIRS)]
    assert ends(read_text("from\tto\tnote\n" + text(rows, "\t"))) == written(PAIRS)


def test_but_a_quoted_cell_still_runs_over_lines(read_text):
    rows = [(i, i + 1, '"one\ntwo"' if i % 4 else "-") for i in range(9000)]
    assert read_text("from\tto\tnote\n" + text(rows, "\t")).edge_count == len(rows)


@pytest.mark.parametrize("blank", ["", ",", ",NA"])
def test_a_late_first_weight_is_not_dropped(read_text, blank):
    content = "".join(f"{i},{i + 1}{blank}\n" for i in range(9000)) + "0,2,5\n"
    with pytest.raises(InputError, match=r"line 9001: .* --weight 3"):
        read_text(content)
    assert ties(read_text(content, weight=3))["0 2"] == 5


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("@prefix : <urn:x> .\n:a :knows :b .\n", "Turtle"),
        ("name: club\nedges:\n  - [a, b]\n  - [b, c]\n", "YAML"),
        ("| from | to |\n|---|---|\n| a | b |\n", "a Markdown table"),
        ("(0, 1)\n(1, 2)\n", "a list of Python tuples"),
        ("[('a', 'b'), ('b', 'c'), ('c', 'a')]", "a list of Python tuples"),
        ("0\n1 0\n0 1 0\n0 0 1 0\n1 0 0 1 0\n", "half of a matrix"),
    ],
)
def test_what_would_be_read_as_nonsense_is_named(read_text, content, name):
    with pytest.raises(InputError, match=f"this is {name}, which is not read"):
        read_text(content)


@pytest.mark.parametrize(
    ("date", "moment"),
    [
        ("4. 3. 2024", "2024-03-04"),
        ("4th of March 2024", "2024-03-04"),
        ("03/2024", "2024-03-01"),
        ("3/14/2024 5 PM", "2024-03-14 17:00"),
        ("Tue, 5 Mar 2024 10:00:00 -0800 (PST)", "2024-03-05 18:00"),
    ],
)
def test_more_dates(tmp_path, date, moment):
    (tmp_path / "rows").write_text(f'from,to,date\na,b,"{date}"\n')
    assert read_contacts(tmp_path / "rows").times.tolist() == [pd.Timestamp(moment).timestamp()]
