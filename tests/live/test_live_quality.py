"""Tracking finds what was planted, and stays as good as a fresh fit."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from clago_stream import track
from clago_stream.evaluate.drift import DriftSettings, generate_drift
from clago_stream.evaluate.drift_scores import compared, drift_scores, track_frames
from clago_stream.evaluate.lfr import LfrSettings
from clago_stream.evaluate.measures import compare
from clago_stream.fit.fitting import fit_graph
from clago_stream.graph.graph import Graph
from clago_stream.live.tracker import Tracker
from clago_stream.live.windows import ON_DEMAND
from clago_stream.model.threads import Threads
from clago_stream.output.files import read_communities
from clago_stream.records.edits import ADD, REMOVE, Edits
from clago_stream.settings import (
    FitSettings,
    LiveSettings,
    ModelSettings,
    ResultSettings,
    SearchSettings,
)
from tests.support.graphs import cover_matrix

DISJOINT = LfrSettings(3000, 20, 50, 30, 100, mixing=0.3, overlap=0)
OVERLAPPING = LfrSettings(3000, 30, 60, 60, 150, mixing=0.1, overlap=0.2, memberships=2)
both = pytest.mark.parametrize("start", [DISJOINT, OVERLAPPING], ids=["disjoint", "overlapping"])


def tracked(start, drift):
    return drift_scores(list(track_frames(list(generate_drift(start, drift)))))


@both
def test_moving_nodes_keep_the_ids_and_invent_no_events(start):
    scores = tracked(start, DriftSettings(8, move=0.1))
    assert scores["enmi"] >= 0.95
    assert scores["ids_kept"] >= 0.98
    assert scores["reported"] <= 1


@both
def test_planted_events_are_reported_and_reported_ones_are_real(start):
    scores = tracked(start, DriftSettings(9, 0.05, births=1, deaths=1, merges=1, splits=1))
    assert scores["planted"] == 32
    assert scores["real"] >= 0.9 * max(scores["planted"], scores["reported"])


def test_a_graph_given_again_unchanged_gives_no_event():
    (frame,) = generate_drift(OVERLAPPING, DriftSettings(1))
    with closing(Threads(1)) as threads:
        tracker = Tracker(LiveSettings(settle_every=ON_DEMAND), threads)
        updates = []
        for _ in range(3):
            tracker.apply(Edits.of_edges(ADD, frame.pairs()))
            updates.append(tracker.settle())
    assert updates[0].events
    assert not any(update.events or len(update.changed.ids) for update in updates[1:])


def test_a_long_run_matches_a_fresh_fit_and_does_not_grow():
    start, before, sizes, added = replace(OVERLAPPING, nodes=1500), None, [], 0
    with closing(Threads(1)) as threads:
        tracker = Tracker(LiveSettings(settle_every=ON_DEMAND), threads)
        for frame in generate_drift(start, DriftSettings(30, 0.1, 1, 1, 1, 1)):
            if before is not None:
                tracker.apply(Edits.of_edges(REMOVE, before.pairs(frame)))
                added += len(frame.pairs(before))
            tracker.apply(Edits.of_edges(ADD, frame.pairs(before)))
            tracker.settle()
            sizes.append(sum(array.size for array in tracker.to_arrays().values()))
            before = frame
        ours = compared(frame, tracker.memberships(), []).enmi
    assert added > 5 * len(frame.keys)
    graph = Graph.from_edges(frame.truth.ids, *frame.pairs().T)
    fresh = fit_graph(
        graph, FitSettings(ModelSettings(), SearchSettings(), ResultSettings())
    ).memberships
    assert ours >= compare(fresh, frame.truth.gamma)["enmi"] - 0.02
    assert max(sizes[-10:]) <= 1.15 * max(sizes[:10])


def test_the_classes_of_a_primary_school(graphs):
    classes = read_communities(graphs / "temporal/primary-school.cmty")
    scores = []
    for step in track(graphs / "temporal/primary-school.txt.gz", "2h", "1h"):
        if found := [list(map(str, each)) for each in step.communities.values()]:
            ids = np.unique(np.concatenate(found))
            present = [[node for node in each if node in ids] for each in classes]
            scores.append(compare(cover_matrix(found, ids), cover_matrix(present, ids))["onmi"])
    assert np.mean(scores) >= 0.63  # NetworKit's map equation, afresh on each window
