"""The drifting generator makes what was asked for."""

import gzip
import json
from collections import Counter
from contextlib import closing
from itertools import pairwise

import msgpack
import numpy as np
import pytest

from clago_stream import InputError
from clago_stream.cli.demo import demo
from clago_stream.cli.generate import generate
from clago_stream.evaluate.drift import DriftSettings, generate_drift
from clago_stream.evaluate.drift_scores import Comparison, drift_scores
from clago_stream.evaluate.lfr import LfrSettings, generate_lfr
from clago_stream.transport.log.source import LogSource

DISJOINT = LfrSettings(2000, 20, 40, 60, 120, mixing=0.2, overlap=0)
OVERLAPPING = LfrSettings(2000, 24, 40, 80, 160, mixing=0.1, overlap=0.3, memberships=2)


def members(frame):
    columns = frame.truth.gamma.tocsc()
    groups = np.split(columns.indices, columns.indptr[1:-1])
    return dict(zip(frame.truth.communities.tolist(), map(set, groups), strict=True))


@pytest.mark.parametrize("start", [DISJOINT, OVERLAPPING])
def test_the_asked_part_of_the_nodes_moves(start):
    frames = list(generate_drift(start, DriftSettings(4, move=0.1)))
    assert len(frames[0].keys) == generate_lfr(start)[0].edge_count
    for before, after in pairwise(frames):
        changed = before.truth.gamma != after.truth.gamma
        assert np.count_nonzero(changed.sum(axis=1)) == 200
        assert not after.events


def test_movers_mix_with_their_new_community():
    before, after = generate_drift(DISJOINT, DriftSettings(2, move=0.1))
    moved = (before.truth.gamma != after.truth.gamma).sum(axis=1) > 0
    ends = moved[after.pairs()]
    assert 0.07 < 2 * ends.all(axis=1).sum() / ends.sum() < 0.15


@pytest.mark.parametrize("start", [DISJOINT, OVERLAPPING])
def test_degrees_mixing_and_overlap_last(start):
    first, *_, last = generate_drift(start, DriftSettings(8, 0.1, 1, 1, 1, 1))
    sources, targets = last.pairs().T
    assert (sources < targets).all()
    assert (np.diff(last.keys) > 0).all()
    assert len(last.keys) == pytest.approx(len(first.keys), rel=0.03)
    degrees = [np.bincount(frame.pairs().ravel()) for frame in (first, last)]
    assert np.corrcoef(degrees)[0, 1] > 0.95
    truth = last.truth.gamma
    outside = truth[sources].multiply(truth[targets]).sum(axis=1) == 0
    assert outside.mean() == pytest.approx(start.mixing, abs=0.01)
    assert (truth.indptr == first.truth.gamma.indptr).all()


def test_the_events_are_those_asked_for_and_did_happen():
    frames = generate_drift(DISJOINT, DriftSettings(4, births=2, deaths=1, merges=3, splits=2))
    seen = set()
    for earlier, frame in pairwise(frames):
        before, after = members(earlier), members(frame)
        seen |= set(before)
        kinds = Counter(event["event"] for event in frame.events)
        assert kinds == {"birth": 2, "death": 1, "merge": 3, "split": 2}
        sources, targets = ({i for e in frame.events for i in e[side]} for side in ("from", "to"))
        assert set(after) == set(before) - sources | targets
        assert not (targets - sources) & seen
        for event in frame.events:
            old, new = [before[i] for i in event["from"]], [after[i] for i in event["to"]]
            if old and new:
                assert set().union(*old) == set().union(*new)
                assert len(old[0]) >= len(old[-1]) and len(new[0]) >= len(new[-1])
            else:
                others = (after if old else before).values()
                assert all(len((old + new)[0] & each) < len(each) / 2 for each in others)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"move": 0.1}, "need --steps"),
        ({"steps": 0}, "steps must be"),
        ({"steps": 2, "move": 2}, "move must be"),
        ({"steps": 30, "merges": 3}, r"at step \d+, the events need 6 communities"),
        ({"steps": 30, "splits": 15}, "under 3 nodes"),
    ],
)
def test_what_cannot_be_made_is_refused_and_leaves_no_file(flags, message, tmp_path):
    with pytest.raises(InputError, match=message):
        generate(tmp_path / "g", 500, 8, 12, 15, 30, overlap=0, **flags)
    assert not list(tmp_path.iterdir())


def test_the_files_agree_and_repeat(tmp_path):
    for name in "ab":
        generate(tmp_path / name, 500, steps=3, move=0.1, splits=1, changes=True)
    for suffix in ("contacts.gz", "cmty", "timeline.csv", "events.jsonl"):
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()
    events = map(json.loads, (tmp_path / "a.events.jsonl").read_text().splitlines())
    assert [(event["time"], event["event"]) for event in events] == [(2, "split"), (3, "split")]

    edges = set()
    with closing(LogSource(tmp_path / "a.log")) as log:
        log.seek(None)
        log.stop_at(None)
        unpacker = msgpack.Unpacker()
        while not log.finished():
            unpacker.feed(b"".join(message.value for message in log.poll(0)))
    for record in unpacker:
        ((kind, edge),) = record.items()
        getattr(edges, kind)(tuple(edge))
    with gzip.open(tmp_path / "a.contacts.gz") as file:
        rows = np.loadtxt(file, int)
    assert set(rows[:, 2]) == {0, 1, 2}
    assert edges == set(map(tuple, rows[rows[:, 2] == 2, :2].tolist()))


def test_only_a_timely_report_of_the_right_communities_is_real():
    names = {10: 0, 11: 1}

    def scores(delay, community):
        steps = [Comparison(1.0, names, [], []) for _ in range(6)]
        steps[1].planted.append({"event": "death", "from": [0], "to": []})
        steps[1 + delay].found.append({"event": "death", "from": [community], "to": []})
        return drift_scores(steps)["real"]

    assert [scores(0, 10), scores(2, 10), scores(3, 10), scores(0, 11)] == [1, 1, 0, 0]
    swapped = [Comparison(1.0, each, [], []) for each in (names, {10: 0, 12: 1})]
    assert drift_scores(swapped)["ids_kept"] == 0.5


def test_the_live_demo_shows_found_beside_planted(capsys):
    demo(live=True)
    lines = capsys.readouterr().out.splitlines()
    for kind in ("birth", "death", "merge", "split"):
        assert any(line.count(kind) == 2 for line in lines)
    assert "of 24 planted events" in lines[-1]
