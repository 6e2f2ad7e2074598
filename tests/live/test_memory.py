"""Ids that come back, and what events say of their communities."""

import random
import warnings
from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp

from clago_stream.live.identity import succession
from clago_stream.live.tracker import Tracker
from clago_stream.live.windows import ON_DEMAND
from clago_stream.model.threads import Threads
from clago_stream.records.edits import ADD, Edits
from clago_stream.settings import LiveSettings

A, B, C = (list(range(first, first + 16)) for first in (100, 200, 300))
OTHERS = [list(range(first, first + 10)) for first in range(1000, 1040, 10)]


class School:
    """At each time the graph is just the cliques that meet."""

    def __init__(self, remember, restoring=False):
        self.settings = LiveSettings(window=np.inf, settle_every=ON_DEMAND, remember=remember)
        self.tracker, self.edges = Tracker(self.settings, Threads(1)), set()
        self.restoring = restoring

    def meet(self, time, *groups):
        if self.restoring:
            self.tracker = Tracker.from_arrays(self.settings, Threads(1), self.tracker.to_arrays())
        edges = {pair for group in groups for pair in combinations(sorted(group), 2)}
        pairs, self.edges = sorted(edges ^ self.edges), edges
        weights = np.array([float(pair in edges) for pair in pairs])
        self.tracker.graph.advance(time)
        self.tracker.apply(Edits.of_edges(ADD, np.array(pairs, np.int64).reshape(-1, 2), weights))
        return self.tracker.settle().events

    def id_of(self, group):
        (community,) = self.tracker.memberships(group).communities.tolist()
        return community


def gist(events):
    return [(event["event"], event["from"], event["to"]) for event in events]


@pytest.mark.parametrize(
    ("remember", "back", "kind"),
    [(50, 60, "revival"), (50, 61, "birth"), (None, 11, "birth"), (np.inf, 1e9, "revival")],
)
def test_an_id_returns_only_within_the_span(remember, back, kind):
    school = School(remember)
    school.meet(0, A, B)
    own = school.id_of(A)
    assert gist(school.meet(10, B)) == [("death", [own], [])]
    assert school.tracker.graph.size == len(B)  # the nodes have been numbered afresh
    assert gist(school.meet(back, A, B)) == [(kind, [], [own if kind == "revival" else 2])]


def test_a_community_that_frays_and_returns_in_pieces():
    school = School(100)
    school.meet(0, A, B, *OTHERS)
    ids = school.id_of(A), school.id_of(B)
    school.meet(20, A[:6], B[:6], *OTHERS)
    school.meet(21, A[:3] + B[:3], *OTHERS)
    school.meet(22)
    pieces = school.meet(80, A[4:7], A[7:10], B[8:11], *OTHERS)
    young = {event["to"][0] for event in pieces if event["event"] == "birth"}
    assert len(young) == 3
    events = school.meet(81, A, B, *OTHERS)
    assert (school.id_of(A), school.id_of(B)) == ids
    assert [event["event"] for event in events] == ["revival", "revival"]
    assert {each for event in events for each in event["from"]} == young


def test_communities_that_return_as_one_part_under_their_own_ids():
    school = School(100)
    school.meet(0, A, B[:12], *OTHERS)
    ids = school.id_of(A), school.id_of(B)
    school.meet(20)
    school.meet(30, A[:9] + B[:12], *OTHERS)
    school.meet(31, A, B[:12], *OTHERS)
    assert (school.id_of(A), school.id_of(B)) == ids


def test_strangers_with_a_few_old_members_are_born():
    school = School(100)
    school.meet(0, A, B)
    school.meet(10, B)
    assert gist(school.meet(20, A[:6] + C, B)) == [("birth", [], [2])]


def test_memory_is_bounded_by_the_span():
    school, sizes = School(3), []
    for time in range(16):
        school.meet(
            time, *(range(first, first + 10) for first in range(100 * time, 100 * time + 100, 10))
        )
        arrays = school.tracker.to_arrays()
        sizes.append([len(arrays[f"identity/memory/{name}"]) for name in ("times", "ids/forms")])
    assert (np.max(sizes, axis=0) <= [1400, 1600]).all()
    assert sizes[-1][0] == sizes[10][0]


def test_events_account_for_every_id_and_are_the_same_after_restoring():
    chance, alive, ended, kinds = random.Random(0), set(), set(), set()
    school, restored = School(6), School(6, restoring=True)
    for time in range(14):
        groups = [chance.sample(each, chance.randint(0, len(each))) for each in (A, B, C, *OTHERS)]
        groups = [groups[0] + groups[1], *groups[2:]] if time % 7 == 3 else groups * (time % 9 != 8)
        events = school.meet(time, *groups)
        assert restored.meet(time, *groups) == events
        now = school.tracker.memberships()
        sizes = dict(zip(now.communities.tolist(), np.bincount(now.gamma.indices), strict=True))
        told = [{each for event in events for each in event[side]} for side in ("from", "to")]
        assert (alive - told[0]) | told[1] >= set(sizes) >= told[1]
        assert alive - set(sizes) <= told[0]
        assert set(sizes) & ended == {e["to"][0] for e in events if e["event"] == "revival"}
        assert all(event["sizes"][each] == sizes[each] for event in events for each in event["to"])
        alive, ended = set(sizes), (ended | alive) - set(sizes)
        kinds |= {event["event"] for event in events}
    assert kinds >= {"revival", "merge", "split", "death"}


def test_events_name_the_most_central_members_and_those_of_the_dead():
    school, group = School(None), list(range(30))
    # Each of the first six lacks five edges.
    births = school.meet(0, *([node, *group[6:]] for node in group[:6]), A, B)
    own = school.id_of(group)
    (birth,) = (event for event in births if event["to"] == [own])
    assert (birth["sizes"], birth["members"]) == ({own: 30}, {own: group[6:26]})
    (death,) = school.meet(1, A, B)
    assert (death["sizes"], death["members"]) == (birth["sizes"], birth["members"])


@pytest.mark.parametrize("before", [np.zeros((3, 2)), np.eye(3)[:, :2], np.ones((3, 2))])
@pytest.mark.parametrize("after", [np.zeros((3, 0)), np.zeros((3, 2)), np.eye(3)])
def test_empty_communities_raise_no_warning(before, after):
    with warnings.catch_warnings(action="error"), np.errstate(all="raise"):
        succession(sp.csr_array(before), np.arange(2), sp.csr_array(after), 2, np.array)


def test_a_clock_that_stands_still_raises_no_warning_and_still_remembers():
    school = School(5)
    with warnings.catch_warnings(action="error"), np.errstate(divide="raise", invalid="raise"):
        school.meet(7, A, B)
        school.meet(7)
        assert [event["event"] for event in school.meet(7, A, B)] == ["revival", "revival"]
