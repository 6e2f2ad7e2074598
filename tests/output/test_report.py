"""What the report computes, what it leaves out, and what it refuses."""

import json
import zlib
from base64 import b64decode

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array

from clago_stream.cli.report import report
from clago_stream.errors import InputError
from clago_stream.graph.graph import Graph
from clago_stream.output.report.packing import pack_ids, pack_numbers
from clago_stream.output.report.page import write_report
from tests.support.commands import clago
from tests.support.reports import make_report, part, write_levels, write_nested

HEADER = "time,node,community,gamma\n"


def test_conductance_and_core_members_agree_with_networkx(tmp_path):
    random = np.random.default_rng(0)
    reference = nx.gnm_random_graph(60, 300, seed=0)
    weights = random.random(300) + 0.1
    nx.set_edge_attributes(reference, dict(zip(reference.edges, weights, strict=True)), "weight")
    member = random.random((61, 4)) < [0.2, 0.8, 0.4, 0.3]
    page = make_report(tmp_path, range(61), member / 4)
    # The graph has its nodes in another order, and lacks the last.
    ends = 59 - np.transpose(list(reference.edges))
    omitted = write_report(tmp_path, page, Graph.from_edges(np.arange(60)[::-1], *ends, weights))

    assert "Nodes that the graph lacks, counted as having no edges: 1." in omitted
    rows = part(page, "communities")
    assert [row["size"] for row in rows] == sorted(member.sum(axis=0), reverse=True)
    for row in rows:
        own = member[:, int(row["id"])]
        nodes = np.flatnonzero(own[:60]).tolist()
        expected = nx.conductance(reference, nodes, weight="weight")
        assert row["conductance"] == pytest.approx(expected, abs=1e-4)
        inside = dict(reference.subgraph(nodes).degree(weight="weight"))
        strongest = sorted(inside.values(), reverse=True)[:5]
        assert [inside[int(node)] for node in row["core"]] == pytest.approx(strongest)
        assert row["shared"] == np.sum(own & (member.sum(axis=1) > 1))
        assert len(row["overlaps"]) == 3
        for other, common in row["overlaps"]:
            assert common == np.sum(own & member[:, int(other)])


def test_a_community_of_the_whole_graph_has_no_conductance(tmp_path):
    page = make_report(tmp_path, list("abc"), np.ones((3, 1)), [(0, 1), (1, 2)], [0.1, 0.7])
    assert part(page, "communities")[0]["conductance"] is None


def test_bridges_are_ranked_by_spread(tmp_path):
    gamma = [[1, 0, 0], [0.9, 0.05, 0.05], [0.5, 0.5, 0], [1 / 3] * 3]
    bridges = part(make_report(tmp_path, list("abcd"), gamma), "bridges")
    assert [(each["id"], each["spread"]) for each in bridges] == [("d", 3), ("c", 2), ("b", 1.23)]


def test_long_ids_in_many_communities_stay_under_the_limit(tmp_path):
    random, count = np.random.default_rng(0), 32_000
    letters = random.integers(35, 127, (count, 310), np.uint8)
    ids = [row.tobytes().decode() for row in letters]
    ids[0] *= 1000
    gamma = csr_array((np.ones(count), (np.arange(count), np.arange(count) // 2)))
    page = make_report(tmp_path, ids, gamma)

    assert 9_000_000 < page.stat().st_size < 10_000_000
    overview, listed = part(page, "overview"), len(part(page, "communities"))
    omitted = " ".join(part(page, "facts")["omitted"])
    assert f"The table has the {listed:,} largest of 16,000 communities." in omitted
    assert f"Search has {overview['searchable']:,} of 32,000 nodes" in omitted
    assert "Ids cut to their first 300 characters: 32,000." in omitted


@pytest.mark.parametrize(
    ("ids", "shared", "rests"),
    [
        ([], [], b""),
        (["", "a", "ab", "ab", 'ab"', "b\n"], [0, 0, 1, 2, 2, 0], b'\na\nb\n\n\\"\nb\\n'),
    ],
)
def test_an_id_is_packed_without_what_it_shares(ids, shared, rests):
    lengths, text = pack_ids(ids)
    assert (lengths, zlib.decompress(b64decode(text))) == (pack_numbers(shared), rests)


@pytest.mark.parametrize(
    ("times", "labels"),
    [
        ([1700000040, 1700000100], ["2023-11-14 22:14", "2023-11-14 22:15"]),
        ([1700000040000, 1700000041000], ["2023-11-14 22:14:00", "2023-11-14 22:14:01"]),
        (["2024-03-01T00:00:00Z", "2024-03-02T00:00:00Z"], ["2024-03-01", "2024-03-02"]),
        ([86400, 1700000040], ["86400", "1700000040"]),
        ([3600, 90000], ["day 0 01:00", "day 1 01:00"]),
    ],
)
def test_times_that_can_be_dates_are_shown_as_dates(tmp_path, times, labels):
    page = make_report(tmp_path, ["a"], [[1.0]])
    (tmp_path / "timeline.csv").write_text(HEADER + "".join(f"{time},a,0,1\n" for time in times))
    (tmp_path / "summary.json").write_text('{"steps": 2, "settings": {"step": 3600}}')
    write_report(tmp_path, page)
    assert part(page, "timeline")["times"] == labels


def test_a_long_timeline_is_ordered_and_thinned(tmp_path):
    page = make_report(tmp_path, ["a"], [[1.0]])
    rows = (f"{time / 2},a,{time % 40},1\n" for time in range(-10, 990))
    (tmp_path / "timeline.csv").write_text(HEADER + "".join(rows))
    death = {"time": 1000.5, "event": "death", "from": [29], "to": []}
    (tmp_path / "events.jsonl").write_text(json.dumps(death))
    omitted = write_report(tmp_path, page)

    timeline = part(page, "timeline")
    assert timeline["times"] == sorted(timeline["times"], key=float)
    assert (timeline["times"][0], timeline["times"][-1]) == ("-5.0", "1000.5")
    assert timeline["events"][0]["step"] == 1000
    assert "The timeline has 500 of 1,001 steps, evenly spaced." in omitted

    (tmp_path / "summary.json").write_text('{"settings": {}}')  # as a later `run` leaves it
    assert "timeline.csv is from an earlier run, and is not shown." in write_report(tmp_path, page)
    assert part(page, "timeline") is None


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", "{", "summary.json is not JSON"),
        ("memberships.csv", "node,community,gamma\na,x,1\n", "memberships.csv, line 2"),
        ("timeline.csv", HEADER + "1,a,0,1\n2,a\n", "timeline.csv, line 3"),
        ("timeline.csv", HEADER + "soon,a,0,1\n", "not all numbers or dates"),
        ("events.jsonl", '\n{"time": 1}\n', "events.jsonl, line 2"),
    ],
)
def test_a_damaged_file_is_named_and_the_old_page_stays(tmp_path, name, content, message):
    page = make_report(tmp_path, ["a"], [[1.0]])
    before = page.read_bytes()
    (tmp_path / "timeline.csv").write_text(HEADER)
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        write_report(tmp_path, page)
    assert page.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "known"),
    [
        ({}, [True, True]),
        ({"level": 1}, [False, True]),
        ({"alpha": 0.3}, [False, False]),  # n5's fifth is dropped, but is part of the parent's
        ({"min_size": 3}, [False, False]),
        ({"disjoint": True}, [True, True]),
        ({"exact": [0, 0, 1, 2]}, [False, False, False]),
    ],
)
def test_another_level_has_gamma_only_if_it_is_an_exact_sum(tmp_path, options, known):
    page = write_nested(tmp_path, **options)
    write_report(tmp_path, page)
    for other, has_gamma in enumerate(known):
        assert part(page, "facts", other)["hasGamma"] == has_gamma
        for bridge in part(page, "bridges", other):
            numbers = [bridge["spread"], *(percent for _, percent in bridge["shares"])]
            assert {number is not None for number in numbers} == {has_gamma}


def test_a_summed_level_is_shown_as_a_run_at_that_level_is(tmp_path):
    summed, own = write_nested(tmp_path / "0"), write_nested(tmp_path / "1", level=1)
    for page in (summed, own):
        write_report(page.parent, page)
    for name in ("communities", "bridges", "map"):
        assert part(summed, name, 0) == part(own, name)


def test_levels_share_the_limit(tmp_path, monkeypatch):
    limits = {"MAX_BYTES": 400_000, "_TABLE_BYTES": 60_000}
    limits |= dict.fromkeys(["_OTHER_TABLES_BYTES", "_OTHER_SEARCH_BYTES"], 30_000)
    for name, limit in limits.items():
        monkeypatch.setattr(f"clago_stream.output.report.page.{name}", limit)
    random, nodes = np.random.default_rng(0), np.arange(8_000)
    ids = [random.bytes(30).hex() for _ in nodes]
    shares = csr_array((np.ones(len(nodes)), (nodes, nodes // 2)))
    write_levels(tmp_path, ids, shares, [nodes[:4_000] // size for size in (2, 4, 2_000)])
    page = tmp_path / "report.html"
    write_report(tmp_path, page)

    assert 250_000 < page.stat().st_size < 400_000
    listed = [len(part(page, "communities", other)) for other in range(3)]
    assert min(listed) == listed[2] == 2
    cut = f"The table has the {listed[0]:,} largest of 2,000 communities."
    assert cut in part(page, "facts", 0)["omitted"]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("levels/1.txt", None, None, "levels/1.txt is missing"),
        ("levels.csv", None, None, "levels.csv is missing"),
        ("levels/1.txt", b"n3\t", b"", "levels/1.txt does not have the communities"),
        ("levels/1.txt", b"n3", b"stranger", "levels/1.txt has a node that memberships.csv lacks"),
        ("levels/1.txt", b"n3", b'"n3', "levels/1.txt, line 1"),
        ("levels/1.txt", b"n0", b"\x1f\x8b", "levels/1.txt cannot be read"),
        ("levels.csv", b"parent", b"", "levels.csv, line 1"),
        ("levels.csv", b"0,1,0,", b"0,1,7,", "levels.csv, line 3"),
        ("levels.csv", b"0,1,0,", b"0,one,0,", "levels.csv, line 3"),
        ("levels.csv", b"2,0,,14", b"", "levels.csv does not list the communities"),
        ("memberships.csv", b"n13,3", b"n13,2", "memberships.csv does not have the communities"),
        ("summary.json", b'"level": 0', b'"level": 3', "summary.json has no valid"),
        ("summary.json", b'"edges"', b'"community_ids"', 'no valid "community_ids"'),
    ],
)
def test_damaged_levels_are_named_and_the_result_is_still_shown(tmp_path, name, old, new, message):
    page, path = write_nested(tmp_path), tmp_path / name
    if old:
        path.write_bytes(path.read_bytes().replace(old, new))
    else:
        path.unlink()
    said = write_report(tmp_path, page)[-1]
    assert said.startswith("The levels are not shown: ")
    assert message in said
    assert said in part(page, "facts")["omitted"]
    assert len(part(page, "communities")) == 4


def test_the_command(tmp_path):
    with pytest.raises(InputError, match="has no memberships"):
        report(tmp_path)
    page = make_report(tmp_path, list("abc"), [[1.0], [1], [0]])
    graph = tmp_path / "graph.txt"
    graph.write_text("x y\n")
    with pytest.raises(InputError, match="is in the graph"):
        report(tmp_path, graph)
    graph.write_text("a b\nb Москва\n", "cp1251")
    (tmp_path / "memberships.csv").write_text("community;node\n0;Москва\n", "cp1251")
    clago("report", tmp_path, "--graph", graph, "--encoding", "cp1251")
    assert part(page, "communities")[0]["core"] == ["Москва"]
    assert part(page, "graph")["edges"] == [[0, 1], [1, 2]]
