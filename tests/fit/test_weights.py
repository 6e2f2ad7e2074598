"""What weights are worth: nothing if they are noise, and much where only they show the groups."""

import json
import logging
from itertools import combinations

import numpy as np
import pytest

from clago_stream import Clago, InputError, LiveClago, track
from clago_stream.evaluate.lfr import LfrSettings, generate_lfr
from clago_stream.evaluate.measures import compare
from tests.support.commands import clago
from tests.support.graphs import cover_matrix, edges_of, random_weights, write_edges

GRAPH, TRUTH = generate_lfr(LfrSettings(1_500, 20, 50, 20, 80, 0.45, 0.0, 1))
EDGES = edges_of(GRAPH)
IS_INSIDE = TRUTH[EDGES[:, 0]].multiply(TRUTH[EDGES[:, 1]]).sum(axis=1) > 0
CLIQUES = [list(range(first, first + 8)) for first in range(0, 48, 8)]
RING = [(u, v, 1.0) for each in CLIQUES for u, v in combinations(each, 2)]
RING += [(each[0], (each[0] + 9) % 48, 1.0) for each in CLIQUES]


def triples(edges, weights):
    return list(zip(*edges.T.tolist(), weights.tolist(), strict=True))


def enmi(communities):
    return compare(cover_matrix(list(communities), GRAPH.ids), TRUTH)["enmi"]


def groups(communities):
    return sorted(map(sorted, communities))


def complete(count, blocks, inside):
    """Only the weights, with a tenth of noise, tell its blocks apart."""
    edges = np.array([*combinations(range(count), 2)])
    means = np.where(edges[:, 0] % blocks == edges[:, 1] % blocks, inside, 1)
    weights = means * np.random.default_rng(0).lognormal(0, 0.1, len(edges))
    return triples(edges, weights), [list(range(first, count, blocks)) for first in range(blocks)]


@pytest.mark.parametrize("kind", ["lognormal", "geometric", "Zipf"])
def test_weights_that_are_noise_change_nothing(kind, caplog):
    given = triples(EDGES, random_weights(kind, len(EDGES)))
    with caplog.at_level(logging.INFO, "clago_stream"):
        model = Clago().fit(given)
    assert "Weights say nothing" in caplog.text
    assert model.communities_ == Clago().fit(given, weight="none").communities_
    assert enmi(model.communities_) > 0.98 > enmi(Clago(weight_scale="raw").fit(given).communities_)


def test_informative_weights_count_in_any_unit():
    weights = random_weights("lognormal", len(EDGES)) * np.where(IS_INSIDE, 5, 1)
    model = Clago().fit(triples(EDGES, weights))
    scale = model.summary_["weight_scale"]
    assert scale["kind"] == "learned"
    assert scale["values"] == sorted(scale["values"])
    assert enmi(model.communities_) > 0.98
    assert Clago().fit(triples(EDGES, weights / 1024)).communities_ == model.communities_


@pytest.mark.parametrize(("count", "blocks", "inside"), [(12, 3, 10), (100, 4, 1.5), (300, 25, 3)])
def test_blocks_that_differ_only_in_weight_are_found(count, blocks, inside):
    given, planted = complete(count, blocks, inside)
    assert groups(Clago().fit(given).communities_) == planted
    live = LiveClago()
    live.update({"add": list(edge)} for edge in given)
    assert groups(live.communities_.values()) == planted


def test_a_complete_graph_with_noise_for_weights_is_one_community():
    assert len(Clago().fit(complete(100, 4, 1)[0]).communities_) == 1


def test_one_heavy_edge_merges_nothing():
    given = [*RING, (3, 30, 1e4)]
    assert groups(Clago().fit(given).communities_) == CLIQUES
    assert groups(Clago(weight_scale="raw").fit(given).communities_) != CLIQUES
    live = LiveClago()
    live.update({"add": list(edge)} for edge in RING)
    assert live.update([{"add": [3, 30, 1e4]}]) == []
    assert groups(live.communities_.values()) == CLIQUES


def test_the_logarithmic_scale_is_log_of_one_plus_the_weight():
    weights = random_weights("Zipf", len(EDGES))
    logged = Clago(weight_scale="log").fit(triples(EDGES, weights))
    by_hand = Clago(weight_scale="raw").fit(triples(EDGES, np.log1p(weights)))
    assert logged.communities_ == by_hand.communities_


def test_placing_a_node_goes_by_the_scale_even_after_saving(tmp_path):
    Clago().fit([*RING, (3, 30, 1e4)]).save(tmp_path / "model")
    model = Clago.load(tmp_path / "model")
    [community] = model.place([0, 1, 2, 3, 40], [1, 1, 1, 1, 1e4])
    assert 0 in model.communities_[community]
    model.partial_fit([(99, [0, 1, 2, 3, 40], [1, 1, 1, 1, 1e4])])
    assert [sorted(each) for each in model.communities_ if 99 in each] == [[*CLIQUES[0], 99]]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"weight_scale": "sqrt"}, "auto, raw or log"),
        ({"weight_scale": "log", "method": "paper", "k": 2}, "takes weights as they are"),
    ],
)
def test_a_scale_that_cannot_be_used_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Clago(**settings).fit(RING)


def test_a_live_graph_learns_its_scale_and_keeps_it_when_saved(tmp_path):
    weights = random_weights("lognormal", len(EDGES)) * np.where(IS_INSIDE, 5, 1)
    order = np.random.default_rng(0).permutation(len(EDGES))
    adds = [{"add": list(edge)} for edge in triples(EDGES[order], weights[order])]
    live = LiveClago()
    live.update(adds[:-1000])
    live.save(tmp_path / "live")
    loaded = LiveClago.load(tmp_path / "live")
    assert live.update(adds[-1000:]) == loaded.update(adds[-1000:])
    assert live.communities_of(7) == loaded.communities_of(7)
    assert enmi(live.communities_.values()) > 0.95


@pytest.mark.parametrize("steps", [("blocks",), ("noise", "blocks", "noise")])
def test_the_last_word_of_track_is_its_last_scale(tmp_path, caplog, steps):
    count = 12 if len(steps) == 1 else 30
    graphs = [complete(count, 3, 10 if step == "blocks" else 1)[0] for step in steps]
    rows = [f"{u},{v},{w},{time}\n" for time, each in enumerate(graphs) for u, v, w in each]
    (path := tmp_path / "contacts.csv").write_text("source,target,weight,time\n" + "".join(rows))
    with caplog.at_level(logging.INFO, "clago_stream"):
        assert len([*track(path, window=1, step=1)]) == len(steps)
    said = ["informative" in line for line in caplog.messages if line.startswith("Weights")]
    assert said == [step == "blocks" for step in steps]


def test_busy_edges_do_not_merge_communities_that_fade(tmp_path):
    rows = [f"{u} {v} 0\n" for u, v, _ in RING]
    rows += [f"0 20 {time / 10}\n1 21 {time / 10}\n" for time in range(700)]
    (path := tmp_path / "contacts.txt").write_text("".join(rows))
    last = [*track(path, step=10, half_life=10)][-1]
    assert all(
        any(set(each[2:4]) < set(found) for found in last.communities.values()) for each in CLIQUES
    )
    assert max(map(len, last.communities.values())) < 12


def test_every_command_learns_the_scale(tmp_path):
    weights = random_weights("lognormal", len(EDGES)) * np.where(IS_INSIDE, 5, 1)
    graph, log = write_edges(tmp_path / "graph.txt", EDGES, weights), ("--log", tmp_path / "log")
    state, out = tmp_path / "state", tmp_path / "out"
    clago("produce", graph, *log, "--passes", 1)
    clago("consume", *log, "--checkpoint-dir", state, "--until-end")
    scales = []
    for command in (("run", graph), ("run", graph, "--spill-dir", tmp_path), ("finalize", state)):
        assert "Weights are informative" in clago(*command, "-o", out).stderr
        assert enmi(map(str.split, (out / "communities.txt").read_text().splitlines())) > 0.98
        scales.append(json.loads((out / "summary.json").read_text())["weight_scale"])
    assert scales[0]["knots"] == scales[1]["knots"]
    live = "consume", *log, "--checkpoint-dir", tmp_path / "live", "--until-end", "--live"
    assert "Weights are informative" in clago(*live).stderr
    assert "Weights are informative" in clago("finalize", tmp_path / "live", "-o", out).stderr
    assert json.loads((out / "summary.json").read_text())["weight_scale"]["kind"] == "learned"
    assert "made with --weight-scale auto" in clago(*live, "--weight-scale", "raw", status=2).stderr
