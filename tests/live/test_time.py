"""The timekeeper, fading edges, and the times of `track`."""

import json

import numpy as np
import pytest

from clago_stream.cli.track import track
from clago_stream.live import removals
from clago_stream.live.timekeeper import Timekeeper
from clago_stream.live.tracker import Tracker
from clago_stream.model.threads import Threads
from clago_stream.records.edit_layout import edits_from
from clago_stream.settings import LiveSettings
from tests.live.test_live_graph import held_edges
from tests.support.live_streams import clique

START = 1_200_000_000


def path(times, first=0):
    return [{"add": [n, n + 1], "time": time} for n, time in enumerate(times, first)]


def follow(*updates, batch=1000, **settings):
    """Each update ends in a pause. The timekeeper is saved and restored after every batch."""
    tracker, keeper = Tracker(LiveSettings(**settings), Threads(1)), Timekeeper()
    for records in updates:
        for first in range(0, len(records), batch):
            for edits in keeper.admit(tracker.graph, edits_from(records[first : first + batch])):
                tracker.apply(edits)
            arrays, keeper = keeper.to_arrays(), Timekeeper()
            keeper.restore(arrays)
        for edits in keeper.release(tracker.graph):
            tracker.apply(edits)
        tracker.settle()
    return tracker, keeper


def weights(tracker):
    return {tuple(sorted(e)): w * tracker.graph.scale for e, w in held_edges(tracker).items()}


@pytest.mark.parametrize("batch", [1, 7, 1000])
@pytest.mark.parametrize("wrong", [START * 1000, START + 5000])
@pytest.mark.parametrize("place", [0, 1, 25, 48])
def test_a_wrong_time_is_set_aside(batch, wrong, place):
    times = list(range(START, START + 50))
    times[place] = wrong
    tracker, keeper = follow(path(times), batch=batch, window=100)
    assert (tracker.graph.clock, len(held_edges(tracker))) == (START + 49, 49)
    assert keeper.counts() == {"late": 0, "ahead": 1}


@pytest.mark.parametrize("batch", [1, 1000])
def test_gaps_are_followed_and_stragglers_counted(batch):
    times = [*range(30), 5000, 29, *range(5001, 5030), *range(6000, 9000, 500)]
    tracker, keeper = follow(path(times), batch=batch, window=100)
    assert (tracker.graph.clock, keeper.held) == (8500, 0)
    assert keeper.counts() == {"late": 1, "ahead": 0}


def test_a_clock_that_one_record_set_is_taken_back():
    tracker, _ = follow(path([START * 1000]), path([START, START + 1], 10), window=100)
    assert (tracker.graph.clock, len(held_edges(tracker))) == (START + 1, 3)
    tracker, _ = follow(path(range(9)), path([5000]), path(range(9, 19), 20), window=100)
    assert tracker.graph.clock == 18


@pytest.mark.parametrize("settings", [{}, {"window": 100}, {"half_life": 100}])
def test_the_newer_of_an_add_and_a_removal_counts(settings):
    records = [{"remove": [2, "1"], "time": 9}, {"add": [1, 2], "time": 8}]
    records += [{"add": [3, 4], "time": 9}, {"remove": [3, 4], "time": 8}]
    records += [{"node": 5, "neighbours": None, "time": 9}, {"add": [6, 5], "time": 8}]
    records += [{"remove": [7, 8], "time": 9}, {"add": [7, 8], "time": 9}]
    assert set(weights(follow(records, batch=1, **settings)[0])) == {(3, 4), (7, 8)}


def test_only_so_many_removals_are_kept(monkeypatch):
    monkeypatch.setattr(removals, "KEPT", 5)
    _, keeper = follow([{"remove": [0, n], "time": n} for n in range(1, 30)])
    assert keeper.to_arrays()["removals/times"].tolist() == [25, 26, 27, 28, 29]


def test_repeats_add_up_fade_and_go():
    records = [{"add": [1, 2, 4], "time": 0}, {"add": [3, 4], "time": 0}]
    records += [{"add": [2, 1], "time": 10}, {"add": [1, 2], "time": 0}]
    tracker, _ = follow(records, half_life=10)
    assert weights(tracker) == pytest.approx({(1, 2): 3.5, (3, 4): 0.5})
    tracker.graph.advance(50)
    assert not tracker.graph.take_stir().any()
    tracker.graph.advance(105)
    assert sorted(tracker.settle().removed.tolist()) == [3, 4]
    assert not weights(follow(records, path([40, 41], 7), half_life=10, window=20)[0]).get((1, 2))


def test_communities_last_through_many_half_lives():
    tracker = Tracker(LiveSettings(half_life=1, settle_every=10**9), Threads(1))
    events = []
    for time in [*range(0, 200, 2), 10**6]:
        tracker.apply(edits_from(clique(range(6), time=time) + clique(range(6, 12), time=time)))
        events += tracker.settle().events
    assert [event["event"] for event in events] == ["birth", "birth"]
    np.testing.assert_allclose(list(weights(tracker).values()), 1)


def tracked(folder, rows, **flags):
    (folder / "rows.txt").write_text("".join(f"{u} {v} {time}\n" for u, v, time in rows))
    track(folder / "rows.txt", folder / "out", **flags)
    return json.loads((folder / "out" / "summary.json").read_text())


def test_track_reads_units_and_drops_a_wrong_time(tmp_path, caplog):
    rows = [(n % 5, (n + 1) % 5, (START + n) * 1000) for n in range(60)]
    summary = tracked(
        tmp_path, [*rows, (8, 9, START * 10**6)], window="1m", step="1m", time_unit="ms"
    )
    assert (summary["time"], summary["edges"], summary["dropped"]["ahead"]) == (START + 60, 5, 1)
    assert "--time-unit" not in caplog.text
    tracked(tmp_path, rows, window="1h", step="1h")
    assert "give --time-unit ms" in caplog.text


def test_track_fades_without_a_window(tmp_path):
    rows = [(1, 2, 0), (2, 3, 0), (4, 5, 5000), (5, 6, 5001)]
    summary = tracked(tmp_path, rows, step="10", half_life="10")
    assert (summary["edges"], summary["steps"], summary["empty_steps"]) == (2, 501, 490)
