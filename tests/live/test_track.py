"""`clago track`, `track` and `LiveClago`."""

import csv
import gzip
import json
import pickle
from collections import Counter
from datetime import UTC, datetime
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clago_stream import Clago, InputError, LiveClago, track
from clago_stream.cli.track import track as track_command
from clago_stream.graph.contacts import Contacts, read_contacts
from clago_stream.live.windows import Windows
from clago_stream.times import parse_duration
from tests.support.commands import clago


def clique(nodes, time):
    return "".join(f"{u} {v} {time}\n" for u, v in combinations(nodes, 2))


def adds(nodes, **more):
    return [{"add": pair, **more} for pair in combinations(nodes, 2)]


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "contacts").write_text(text)
        return tmp_path / "contacts"

    return write


def rows(path):
    with path.open(newline="") as opened:
        return list(csv.DictReader(opened))


def test_durations():
    texts = ("90s", "15m", "1.1h", "1d", "1w", "0.25")
    assert [parse_duration("w", text) for text in texts] == [90, 900, 3960, 86400, 604800, 0.25]
    for text in ("", "h", "0", "-1h", "nan", "inf", "2x", "1e308w"):
        with pytest.raises(InputError, match="window must be"):
            parse_duration("window", text)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(3, 4), st.integers(-40, 40)), min_size=1),
    st.integers(1, 25),
    st.integers(1, 12),
    st.booleans(),
    st.booleans(),
)
def test_each_step_sees_exactly_its_window(contacts, window, step, counting, weighted):
    """Times are in tenths, which floats cannot hold."""
    sources, targets, tenths = np.array(contacts, np.int32).T
    weight = 0.5 if weighted else 1
    weights = np.full(len(contacts) * weighted, weight)
    given = Contacts(np.arange(5), sources, targets, tenths / 10, weights, {})
    changes = dict(Windows(given, window / 10, step / 10, counting)._changes())
    first, last = tenths.min() // step + 1, tenths.max() // step + 1
    assert (min(changes), max(changes)) == (first, last)
    graph = {}
    for multiple in range(first, last + 1):
        if edits := changes.get(multiple):
            pairs = map(tuple, edits.ids.reshape(-1, 2).tolist())
            for pair, new in zip(pairs, edits.weights, strict=True):
                assert graph.get(pair, 0) != new
                graph[pair] = new
        end = multiple * step
        seen = Counter((u, v) for u, v, time in contacts if end - window <= time < end)
        expected = {pair: weight * (count if counting else 1) for pair, count in seen.items()}
        assert {pair: held for pair, held in graph.items() if held} == expected


def test_the_command_writes_every_step_and_the_last_under_lasting_ids(tmp_path):
    late, early = ["x,1", "y", "z", "007"], "abcd"
    text = "# who met\n" + clique(late, 10**12) + clique(early, 5) + "a a 7\n" + clique(early, 12)
    (tmp_path / "in.gz").write_bytes(gzip.compress(text.encode()))
    clago("track", tmp_path / "in.gz", "-o", tmp_path, "--window", 10, "--step", "10s")
    timeline = [tuple(row.values()) for row in rows(tmp_path / "timeline.csv")]
    assert timeline == [
        *((time, node, "0", "1") for time in ("10", "20") for node in early),
        *((str(10**12 + 10), node, "1", "1") for node in sorted(late)),
    ]
    events = list(map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines()))
    assert [event.pop("sizes") for event in events] == [{"0": len(early)}] * 2 + [{"1": 4}]
    members = [event.pop("members") for event in events]
    assert members == [{"0": list(early)}] * 2 + [{"1": sorted(late)}]
    assert events == [
        {"time": 10, "event": "birth", "from": [], "to": [0]},
        {"time": 30, "event": "death", "from": [0], "to": []},
        {"time": 10**12 + 10, "event": "birth", "from": [], "to": [1]},
    ]
    assert (tmp_path / "communities.txt").read_text() == "007\tx,1\ty\tz\n"
    assert {row["community"] for row in rows(tmp_path / "memberships.csv")} == {"1"}
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["community_ids"] == [1]
    assert (summary["steps"], summary["empty_steps"]) == (10**11 + 1, 10**11 - 2)
    assert (summary["dropped"]["self_loops"], summary["dropped"]["outside_windows"]) == (1, 0)
    assert "self-loops dropped: 1" in summary["dropped"]["description"]


def test_windows_that_see_nothing_give_empty_results(file, tmp_path):
    track_command(file(clique("abc", 1)), tmp_path, "1", "10")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["nodes"], summary["dropped"]["outside_windows"]) == (0, 3)
    assert rows(tmp_path / "timeline.csv") == rows(tmp_path / "memberships.csv") == []


def test_dates_in_every_form(file, tmp_path):
    dates = ["2024-03-01", "2024-03-01T00:00:00Z", "2024-03-01 00:00", "2024-03-01T01:00+01:00"]
    dates += ["2024-02-29 19:00:00.000 -0500", "2024-03-01 00:00:00 UTC note", "2024-03-01 7"]
    path = file("".join(f"a b {date}\n" for date in dates))
    contacts = read_contacts(path)
    assert set(contacts.times) == {datetime(2024, 3, 1, tzinfo=UTC).timestamp()}
    assert contacts.notes == {"format": "edges", "times": "dates", "ignored_fields": 2}
    assert [step.time for step in track(path, "1d", "1d")] == [datetime(2024, 3, 2, tzinfo=UTC)]
    track_command(path, tmp_path, "1h", "1h")
    assert rows(tmp_path / "timeline.csv")[0]["time"] == "2024-03-01T01:00:00Z"


def test_counted_contacts_decide_where_a_node_belongs(file):
    text = (clique("abcde", 0) + clique("vwxyz", 0)) * 5 + "n a 0\nn b 0\nn c 0\n" + "n z 0\n" * 20
    for counting, friend in ((False, "a"), (True, "z")):
        (step,) = track(file(text), 1, 1, counting, max_memberships=1, weight_scale="raw")
        assert any({"n", friend} <= set(each) for each in step.communities.values())


@pytest.mark.parametrize(
    ("text", "step", "message"),
    [
        ("# nothing\n", "1", "has no edges"),
        ("a a 1\n", "1", "nothing to track"),
        ("a b 1\na b\n", "1", "line 2: a row needs two ids and a time"),
        ("a b 1\na b nan\n", "1", "line 2: times must be .* not 'nan'"),
        ("a b 1\na b 2024-01-01\n", "1", "line 2: times must be"),
        ("a b 2024-01-01\na b 2024-13-01\n", "1", "line 2: times must be"),
        ("a b 0\na b 1000\n", "1e-6", "limit is 1,000,000"),
        ("a b 1e18\n", "1", "too short"),
        ("a b 9999-12-31\n", "1w", "beyond the range"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(text, step, message, file, tmp_path):
    with pytest.raises(InputError, match=message):
        track_command(file(text), tmp_path / "out", "1h", step)
    assert not (tmp_path / "out").exists()


def test_a_pickled_model_goes_on_alike():
    live = LiveClago(window="1m")
    live.update(adds("abcde", time=0) + adds("vwxyz", time=30))
    copy = pickle.loads(pickle.dumps(live))
    (old,) = live.communities_of("a")
    for each in (live, copy):
        events = each.update(adds(range(5), time=80))
        assert ("death", [old]) in [(event["event"], event["from"]) for event in events]
        assert each.communities_of("a") == {}
    assert copy.communities_ == live.communities_
    assert sorted(map(len, live.communities_.values())) == [5, 5]


def test_a_bad_record_applies_nothing():
    live = LiveClago()
    with pytest.raises(InputError, match="record 4"):
        live.update([*adds("abc"), {"add": ["a"]}])
    assert live.update([]) == []
    assert live.communities_ == {}


def test_starting_from_a_graph_object_with_an_order_of_its_own():
    graph = nx.Graph([*combinations("zyxwvu", 2), *combinations("badc", 2)])
    graph.add_node("lone")
    fitted = Clago().fit(graph)
    for form in (graph, list(graph.edges)):
        found = LiveClago().start(fitted, form).communities_
        assert found == dict(enumerate(map(sorted, fitted.communities_)))


def test_starting_from_a_fit_keeps_its_numbers(file):
    graph = file(clique("abcde", 1) + clique("tuvwxyz", 1))
    fitted = Clago().fit(graph)
    live = LiveClago().start(fitted, graph)
    assert live.communities_ == dict(enumerate(fitted.communities_))
    assert live.update([("n", ["a", "b", "c"])]) == []
    assert live.communities_of("n") == {1: 1.0}
    with pytest.raises(InputError, match="needs the time"):
        LiveClago(window=5).start(fitted, graph)
    with pytest.raises(InputError, match="no node in common"):
        LiveClago().start(fitted, file("1 2\n"))


def test_a_heavy_contact_that_leaves_does_not_take_a_light_one_along():
    ends = np.zeros(3, np.int32), np.ones(3, np.int32)
    contacts = Contacts(np.arange(2), *ends, np.arange(3.0), np.array([1e20, 1, 2]), {})
    *_, (_, last) = Windows(contacts, 2, 1, counting=True)._changes()
    assert last.weights.tolist() == [3]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_weights_far_apart_overflow_nothing():
    live, random = LiveClago(), np.random.default_rng(0)
    for _ in range(6):
        ends, weights = (
            random.integers(30, size=(20, 2)).tolist(),
            10 ** random.uniform(-12, 20, 20),
        )
        live.update({"add": [*pair, weight]} for pair, weight in zip(ends, weights, strict=True))
        for node in set().union(*ends):
            shares = live.communities_of(node).values()
            assert not shares or sum(shares) == pytest.approx(1)
