"""`remember`, `half_life`, `time_unit` and wrong times, in `LiveClago` and `track`."""

import pickle
from datetime import UTC, datetime, timedelta
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from clago_stream import Clago, InputError, LiveClago, track
from tests.support.live_streams import clique

NOW, DAY = 1_700_000_000, 86400
TEAM, OTHERS = list("abcdef"), list("uvwxyz")


def contacts(*meetings):
    rows = [(u, v, time) for team, time in meetings for u, v in combinations(team, 2)]
    return pd.DataFrame(rows, columns=["source", "target", "time"])


def saved(live, folder):
    live.save(folder / "live.clago")
    return pickle.loads(pickle.dumps(LiveClago.load(folder / "live.clago")))


def test_a_community_is_remembered_through_a_save(tmp_path):
    live = LiveClago("1h", remember=timedelta(days=2), time_unit="ms")
    for team, time in [(TEAM, NOW), (TEAM, NOW + 1800), (OTHERS, NOW + DAY / 2)]:
        live.update(clique(team, time=time * 1000))
    assert live.communities_of("a") == {}
    live = saved(live, tmp_path)
    live.update(clique(TEAM, time=(NOW + DAY) * 1000))
    assert (live.communities_of("a"), live.timing_["clock"]) == ({0: 1.0}, NOW + DAY)


def test_edges_fade_from_a_start():
    edges, live = list(combinations(TEAM, 2)), LiveClago(half_life="1h", time_unit="ms")
    with pytest.raises(InputError, match="needs the time"):
        live.start(Clago().fit(edges), edges)
    live.start(Clago().fit(edges), edges, time=NOW * 1000)
    live.update(clique(OTHERS, time=(NOW + 3600) * 1000))
    assert sorted(live.communities_.values()) == [TEAM, OTHERS]
    live.update(clique(OTHERS, time=(NOW + DAY) * 1000))
    assert list(live.communities_.values()) == [OTHERS]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "time",
    [
        "1970-01-02",
        datetime(1970, 1, 2, tzinfo=UTC),
        np.datetime64("1970-01-02", "ns"),
        np.float32(DAY * 1000),
    ],
)
def test_a_start_and_a_record_take_the_same_times(time):
    edges, live = list(combinations(TEAM, 2)), LiveClago("1h", time_unit="ms")
    live.update(clique(TEAM, time=time))
    assert live.timing_["clock"] == DAY
    assert live.start(Clago().fit(edges), edges, time).timing_["clock"] == DAY


@pytest.mark.parametrize("time", ["soon", [1], np.nan, np.datetime64("NaT", "s")])
def test_a_start_refuses_what_is_no_time(time):
    edges = list(combinations(TEAM, 2))
    with pytest.raises(InputError, match="time"):
        LiveClago("1h").start(Clago().fit(edges), edges, time)


def test_time_unit_leaves_a_column_of_durations_alone():
    frame = contacts((TEAM, timedelta(0)), (TEAM, timedelta(hours=1)))
    assert [step.time for step in track(frame, "1h", "1h", time_unit="ms")] == [3600, 7200]


def test_records_that_come_already_faded_count_as_late():
    live = LiveClago(half_life="1h")
    live.update(clique(TEAM, time=NOW) * 2)
    live.update([{"add": ["a", "b"], "time": NOW - ago} for ago in (3600, DAY)])
    assert live.timing_["late"] == 1


def test_a_wrong_time_does_not_empty_the_graph(tmp_path, caplog):
    live = LiveClago("1d")
    live.update(clique(TEAM, time=NOW))
    live.update([{"add": [1, 2], "time": NOW * 1000}])
    live.update([{"add": [1, 2], "time": NOW * 2}])
    assert "set aside: 1" in caplog.text
    assert "held back: 1" in caplog.text
    live = saved(live, tmp_path)
    live.update([*clique(TEAM, time=NOW + 1), {"add": [3, 4], "time": 5}])
    assert live.communities_ == {0: TEAM}
    assert live.timing_ == {"clock": NOW + 1, "late": 1, "ahead": 2, "held": 0}


def test_milliseconds_read_as_seconds_are_told_of(caplog):
    LiveClago("30d").update(clique(TEAM, time=NOW * 1000))
    track(contacts((TEAM, NOW * 1000)), timedelta(days=1), 1000)
    assert caplog.text.count("give time_unit=ms") == 2


def test_track_remembers():
    frame = contacts((TEAM, NOW * 1000), (OTHERS, NOW * 1000), (TEAM, (NOW + DAY) * 1000))
    first, *_, last = track(frame, "2h", "1h", remember="2d", time_unit="ms")
    [(own, members)] = last.communities.items()
    assert first.communities[own] == members == TEAM


def test_track_fades_without_a_window():
    frame = contacts((TEAM, 0), (OTHERS, 5), (OTHERS, 500))
    sizes = [len(step.communities) for step in track(frame, step=50, half_life=10)]
    assert (sizes[0], sizes[-1]) == (2, 1)
    with pytest.raises(InputError, match="a window or a half_life"):
        track(frame, step=50)
