"""Columns are chosen by what they hold, and two plausible readings are refused."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from clago_stream.errors import InputError
from clago_stream.graph.contacts import read_contacts
from clago_stream.graph.objects import as_graph
from clago_stream.graph.read import read_graph
from clago_stream.settings import ReadOptions
from tests.support.reading import ties, warnings_of

PAIRS = sorted(nx.relaxed_caveman_graph(8, 6, 0.2, seed=3).edges)
PAIRS = [(u, v) for u, v in PAIRS if u != v]
RANDOM = np.random.default_rng(0)
FIELDS = {
    "row": range(len(PAIRS)),
    "key": RANDOM.permutation(len(PAIRS)) * 37 + 5000,
    "unix": 1_650_000_000 + np.sort(RANDOM.integers(0, 10**5, len(PAIRS))),
    "millis": 1_650_000_000_000 + RANDOM.integers(0, 10**8, len(PAIRS)),
    "clock": 20 * np.sort(RANDOM.integers(1, 200, len(PAIRS))),
    "day": [f"2023-05-{day:02}" for day in RANDOM.integers(1, 30, len(PAIRS))],
    "relation": RANDOM.choice(["binds", "blocks", "needs"], len(PAIRS)),
    "share": RANDOM.random(len(PAIRS)).round(3) + 0.0005,
    "stars": RANDOM.integers(1, 6, len(PAIRS)),
    "signed": RANDOM.integers(-10, 11, len(PAIRS)),
    "count": RANDOM.integers(1, 49, len(PAIRS)),
    "class": [f"c{u // 6}" for u, _ in PAIRS],
    "other_class": [f"c{v // 6}" for _, v in PAIRS],
}


def columns(layout, prefix=""):
    ends = {"u": [f"{prefix}{u}" for u, _ in PAIRS], "v": [f"{prefix}{v}" for _, v in PAIRS]}
    return [(FIELDS | ends)[name] for name in layout.split()]


def table(layout, prefix="", mark="\t"):
    rows = zip(*columns(layout, prefix), strict=True)
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def pairs(graph, prefix=""):
    return sorted(
        tuple(sorted(int(end.removeprefix(prefix)) for end in tie.split())) for tie in ties(graph)
    )


@pytest.mark.parametrize("prefix", ["", "gene"])
@pytest.mark.parametrize(
    ("layout", "weights"),
    [
        ("u v stars", 3),
        ("u v count", 3),
        ("u v row", 3),
        ("u v class other_class", None),
        ("u relation v", None),
        ("u share v", 2),
        ("relation u v", None),
        ("row u v", None),
        ("row u v share", 4),
        ("key u v", None),
        ("unix u v class other_class", None),
        ("millis u v", None),
        ("clock u v", None),
        ("day u relation v", None),
        ("row day u v", None),
    ],
)
def test_the_ids_are_found_wherever_they_stand(read_text, layout, weights, prefix):
    graph = read_text(table(layout, prefix))
    assert pairs(graph, prefix) == PAIRS[layout == "u v row" :]  # whose first weighs 0
    assert graph.notes.get("weights") == (weights and f"column {weights}")


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("subject\tpredicate\tobject", "u relation v"),
        ("#Interaction ID\tSymbol Interactor A\tSymbol Interactor B\tMethod", "key u v relation"),
        ("caller\tkind\tcallee", "u relation v"),
        ("Regulator\tGene", "u v"),
        ("paid\tpayer\tpayee", "day u v"),
        ("start\tend\tcaller\tcallee", "day day u v"),
        ("gene1\tgene2\tsource", "u v relation"),
        ("regulator\tregulated\tsource\tstars", "u v relation stars"),
    ],
)
def test_headers_that_do_not_settle_it_alone(read_text, header, layout):
    assert pairs(read_text(f"{header}\n{table(layout, 'g0x')}"), "g0x") == PAIRS


def test_interactors_with_gaps_give_way_to_whole_ones(read_text):
    header = "#Gene Interactor A\tGene Interactor B\tName Interactor A\tName Interactor B\n"
    assert ties(read_text(header + "7\t-\tabc\tspike\n8\t7\tdef\tabc\n")) == {
        "abc def": 1,
        "abc spike": 1,
    }


@pytest.mark.parametrize(
    "rows",
    [
        [(i, i + 1, i % 3 + 1) for i in range(40)],
        [(i, i // 2, i * 7 % 5 + 1) for i in range(1, 40)],
        [(0, i, i) for i in range(1, 40)],
        [(900 + i // 8, i * 7 % 30, i * i % 29 + 1) for i in range(200)],
        [(10**15 + i * 10**14, 10**15 + i * i * 10**13 + 1, 2) for i in range(1, 9)],
        [(i, 0, i * 7 % 39 + 1) for i in (*range(2, 40, 2), *range(1, 40, 2))],
        [(1, 2, "3 10"), (2, 3, "1 20"), (3, 1, "2 30")],
        [(0, 1, "5 10"), (1, 0, "3 20")],
    ],
    ids=["path", "tree", "star", "plays", "large ids", "hub", "ring", "pair"],
)
def test_ids_that_look_like_something_else_stay_ids(read_text, rows):
    graph = read_text("".join(f"{u} {v} {w}\n" for u, v, w in rows))
    assert set(ties(graph)) == {f"{min(u, v)} {max(u, v)}" for u, v, _ in rows}


def test_two_readings_are_both_named(read_text):
    text = "".join(f"drug{i % 12} {'ab'[i % 5 > 2]}inds gene{i % 13}\n" for i in range(30))
    with pytest.raises(InputError, match=r"1 and 2, or in 1 and 3: .* or --source 1 --target 3"):
        read_text(text)
    assert read_text(text, source=1, target=3).node_count == 25


def test_frames_and_parquet_are_judged_alike(tmp_path):
    frame = pd.DataFrame(dict(zip(("at", "who", "whom"), columns("unix u v"), strict=True)))
    frame.to_parquet(tmp_path / "calls")
    assert pairs(read_graph(tmp_path / "calls")) == pairs(as_graph(frame)[0]) == PAIRS


@pytest.mark.parametrize("rows", [3, len(PAIRS)])
def test_a_frame_of_numbers_under_default_labels_is_no_matrix(rows):
    frame = pd.DataFrame(zip(*columns("u v stars count share"), strict=True))
    frame = frame.astype({0: int, 1: int})[:rows]
    assert pairs(as_graph(frame)[0]) == PAIRS[:rows]
    assert pairs(as_graph(frame[[0, 1, 2]].rename(index="e{}".format))[0]) == PAIRS[:rows]


def test_parts_must_agree(tmp_path):
    (tmp_path / "a").write_text(table("u v stars"))
    (tmp_path / "b").write_text(table("unix u v"))
    with pytest.raises(InputError, match="b: the ids seem to be in columns 2 and 3, unlike"):
        read_graph(tmp_path)


@pytest.mark.parametrize(
    ("layout", "time"),
    [
        ("u v signed unix", "unix"),
        ("u v stars clock", "clock"),
        ("u v clock count", "clock"),
        ("clock u v class other_class", "clock"),
        ("millis u v stars", "millis"),
        ("row u v", "row"),
    ],
)
def test_the_times_are_found_too(tmp_path, layout, time):
    (tmp_path / "rows").write_text(table(layout, mark=","))
    contacts = read_contacts(tmp_path / "rows")
    assert contacts.times.tolist() == list(FIELDS[time])
    assert contacts.ids[contacts.sources].tolist() == [u for u, _ in PAIRS]
    assert ("negative ties" in warnings_of(contacts)) == ("signed" in layout)


def test_ratings_are_no_times_and_can_be_dropped(tmp_path):
    path = tmp_path / "rows"
    path.write_text(table("u v signed unix"))
    kept = FIELDS["signed"] >= 0
    contacts = read_contacts(path, ReadOptions(negative="drop"))
    assert contacts.times.tolist() == FIELDS["unix"][kept].tolist()
    assert contacts.weights.tolist() == FIELDS["signed"][kept].tolist()
    path.write_text(table("u v stars key"))
    with pytest.raises(InputError, match="--time 3 or --time 4"):
        read_contacts(path)
    path.write_text("source\ttarget\trating\n" + table("u v stars"))
    with pytest.raises(InputError, match="needs two ids and a time"):
        read_contacts(path)


def test_a_line_of_sizes_is_no_edge(read_text):
    size = f"48 {len(PAIRS)}\n"
    assert pairs(read_text(size + table("u v share", mark=" "))) == PAIRS
    assert pairs(read_text("48 " + size + table("u v", mark=" "))) == PAIRS
    assert "give --header" in warnings_of(read_text(size + table("u v", mark=" ")))
    assert pairs(read_text(size + table("u v", mark=" "), header=True)) == PAIRS


def test_a_published_contact_list_needs_no_flag(graphs):
    contacts = read_contacts(graphs / "temporal" / "high-school.csv.gz")
    assert len(contacts.ids) == 180
    assert contacts.times.min() > 1.3e9
