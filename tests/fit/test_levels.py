"""Nested levels: which are found, which is the default, and the files that hold them."""

import csv
import json
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

from clago_stream import Clago, InputError
from clago_stream.api.conversions import communities
from clago_stream.cli.results import check_output, deliver
from clago_stream.evaluate.lfr import LfrSettings, generate_lfr
from clago_stream.fit.results import make_result
from clago_stream.model.levels.hierarchy import Hierarchy
from clago_stream.output.files import read_communities, write_result
from clago_stream.settings import OutputSettings, ResultSettings
from tests.support.commands import clago
from tests.support.graphs import blob_neighbours, edges_of, graph_of, nested_blocks, write_edges
from tests.support.results import contents

TWO_LEVELS = nested_blocks(4, 5, 40)


def by_node(model):
    return model.labels_[np.argsort(model.nodes_)]


def agreement(model, size):
    return adjusted_rand_score(np.arange(len(model.nodes_)) // size, by_node(model))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize("shape", [(4, 5, 40), (2, 3, 50), (12, 8, 30)])
def test_a_planted_graph_gets_both_its_levels_and_the_finer_is_the_default(shape):
    groups, blocks, size = shape
    edges = nested_blocks(*shape)
    model = Clago().fit(edges)
    assert list(map(len, model.levels_)) == model.summary_["levels"] == [groups * blocks, groups]
    assert model.communities_ == model.levels_[0]
    assert agreement(model, size) > 0.98
    upper = Clago(level=1).fit(edges)
    assert upper.communities_ == model.levels_[1]
    assert agreement(upper, blocks * size) > 0.98


@pytest.mark.parametrize(
    "settings",
    [
        LfrSettings(3_000, 20, 50, 20, 80, 0.4, 0.0, 1),
        LfrSettings(4_000, 8, 30, 10, 40, 0.02, 0.2, 2),
        LfrSettings(2_000, 30, 60, 30, 100, 0.2, 1.0, 2),
    ],
)
def test_a_graph_with_one_scale_gets_one_level(settings):
    assert len(Clago().fit(edges_of(generate_lfr(settings)[0])).levels_) == 1


@pytest.mark.parametrize("disjoint", [False, True])
@pytest.mark.parametrize(("dimensions", "neighbours"), [(2, 6), (2, 15), (8, 12)])
def test_the_patches_of_a_nearest_neighbour_graph_are_not_the_default(
    dimensions, neighbours, disjoint
):
    edges, blobs = blob_neighbours(3_000, 5, dimensions, neighbours)
    model = Clago(disjoint=disjoint).fit(edges)
    assert adjusted_rand_score(blobs, by_node(model)) > 0.99
    assert model.communities_ == model.levels_[model.summary_["level"]]


@pytest.mark.parametrize(
    ("count", "blobs", "dimensions", "neighbours", "apart"),
    [
        (600, 10, 2, 10, 20),  # a few patches in each
        (240, 3, 3, 15, 20),
        (2_000, (24, 1), 2, 10, 20),
        (1_500, (12, 1, 1, 1), 8, 10, 20),
        (2_400, 8, 2, 10, 7),  # some touch
    ],
)
def test_small_unequal_and_close_blobs_are_the_default(count, blobs, dimensions, neighbours, apart):
    edges, labels = blob_neighbours(count, blobs, dimensions, neighbours, apart=apart)
    assert adjusted_rand_score(labels, by_node(Clago().fit(edges))) > 0.99


def test_overlapping_blocks_of_even_degree_in_separate_parts_are_no_patches():
    graph, truth = generate_lfr(LfrSettings(600, 20, 22, 30, 60, 0.0, 0.2, 2, seed=3))
    edges = edges_of(graph)
    model = Clago().fit(np.vstack([edges, edges + graph.node_count]))
    assert len(model.communities_) == 2 * truth.shape[1]


def test_a_few_overlapping_cliques_in_two_rows_are_no_patches():
    firsts = [row + 8 * place for row in (0, 50) for place in range(6)]
    edges = [pair for first in firsts for pair in combinations(range(first, first + 10), 2)]
    assert sorted(map(min, Clago().fit(edges).communities_)) == firsts


def test_planted_blocks_under_two_more_levels_are_no_patches():
    upper = nested_blocks(3, 1, 360, (2, 0, 0.3), seed=1)
    model = Clago().fit(np.vstack([nested_blocks(9, 3, 40, (14, 4, 0)), upper]))
    assert model.summary_["level"] == 0
    assert agreement(model, 40) > 0.9


def test_levels_nest_and_overlap_and_gamma_adds_up():
    edges, _ = blob_neighbours(6_000, 2, 2, 10)
    finest, next_up = (Clago(level=level).fit(edges) for level in (0, 1))
    levels = [list(map(set, level)) for level in finest.levels_]
    assert 3 <= len(levels) <= 6
    for lower, upper in pairwise(levels):
        assert len(lower) > len(upper)
        assert all(any(child <= parent for parent in upper) for child in lower)
    assert next_up.summary_["overlapping_nodes"] > 100
    assert np.allclose(next_up.memberships_.sum(axis=1), 1)


@pytest.mark.parametrize("count", [1, 3, 4, 11, 20, 33])
def test_exactly_as_many_communities_as_asked(count):
    model = Clago(n_communities=count).fit(TWO_LEVELS)
    assert len(model.communities_) == count
    assert model.labels_.min() == 0
    if count in (4, 20):
        assert agreement(model, 800 // count) > 0.98


CLIQUES = [(u + first, v + first) for first in (0, 8, 16) for u, v in combinations(range(8), 2)]


@pytest.mark.parametrize(("count", "disjoint"), [(4, True), (7, False), (24, False)])
def test_communities_that_no_resolution_divides_are_cut_to_the_number_asked(count, disjoint):
    model = Clago(n_communities=count, disjoint=disjoint, restarts=1).fit(CLIQUES)
    assert len(set(map(tuple, model.communities_))) == count
    assert all(len({node // 8 for node in each}) == 1 for each in model.communities_)


@pytest.mark.parametrize(("count", "settings"), [(20, {"alpha": 0.9}), (5, {"min_size": 20})])
def test_thresholds_leave_the_number_asked(count, settings):
    edges = np.vstack([nested_blocks(3, 4, 25), 300 + np.arange(8).reshape(-1, 2)])
    sizes = [*map(len, Clago(n_communities=count, **settings).fit(edges).communities_)]
    assert len(sizes) == count
    assert min(sizes) >= settings.get("min_size", 1)


def test_a_number_that_the_least_size_does_not_leave_is_refused():
    with pytest.raises(InputError, match=r"only \d of --communities 4 keep enough members"):
        Clago(n_communities=4, min_size=6, restarts=1).fit(CLIQUES)


def test_the_number_of_a_level_gives_that_level():
    edges, blobs = blob_neighbours(2_000, (24, 1), 2, 10)
    assert adjusted_rand_score(blobs, by_node(Clago(n_communities=2).fit(edges))) == 1


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("settings", [ResultSettings(alpha=0.9), ResultSettings(disjoint=True)])
def test_levels_nest_under_thresholds_which_hold_at_the_level_shown(settings, level):
    # Node 0 is strongest in community 2, but has more in the group of 0 and 1.
    shares = sp.csr_array([[3.0, 3, 4], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    hierarchy, asked = Hierarchy((np.array([0, 0, 1], np.int32),)), replace(settings, level=level)
    result = make_result(np.arange(4), shares, asked, {}, 0.0, hierarchy=hierarchy)
    upper, lower = (communities(result.ids, each.memberships) for each in result.levels.each())
    assert all(any(set(child) <= set(parent) for parent in upper) for child in lower)
    assert communities(result.ids, result.memberships) == (lower, upper)[level]
    assert [each for each in (lower, upper)[level] if 0 in each] == [([0, 3], [0, 1, 2])[level]]


def test_small_connected_parts_do_not_use_up_the_number_asked():
    crumbs = 800 + np.arange(60).reshape(-1, 2)
    labels = by_node(Clago(n_communities=4).fit(np.vstack([TWO_LEVELS, crumbs])))
    assert adjusted_rand_score(np.arange(800) // 200, labels[:800]) > 0.98


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"level": 2}, r"no level 2: .* 0 \(20\), 1 \(4\)"),
        ({"level": -1}, "level must be"),
        ({"n_communities": 0}, "communities must be"),
        ({"n_communities": 801}, "more than this graph divides into"),
        ({"n_communities": 3, "level": 0}, "give one of them"),
        ({"n_communities": 3, "min_size": 300}, "800 nodes have edges, and --min-size is 300"),
        ({"n_communities": 3, "k": 2}, "more than --k 2"),
        ({"n_communities": 3, "k": 3, "method": "paper"}, "its --k sets"),
    ],
)
def test_what_cannot_be_had_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Clago(**settings).fit(TWO_LEVELS)


def test_the_least_size_applies_at_each_level():
    model = Clago(level=1, min_size=100).fit(TWO_LEVELS)
    assert list(map(len, model.levels_)) == model.summary_["levels"] == [0, 4]


def test_records_and_saved_models_have_levels(tmp_path):
    graph = graph_of(TWO_LEVELS)
    rows = np.split(graph.neighbours, graph.starts[1:-1])
    model = Clago().partial_fit([(node, rows[node].tolist()) for node in reversed(range(800))])
    fitted = Clago().fit(TWO_LEVELS)
    for streamed, whole in zip(model.levels_, fitted.levels_, strict=True):
        assert list(map(set, streamed)) == list(map(set, whole))
    model.save(tmp_path / "model")
    assert Clago.load(tmp_path / "model").levels_ == model.levels_


@pytest.mark.parametrize("ids_last", [False, True])
def test_records_placed_in_a_fit_join_its_levels(ids_last, tmp_path):
    # Half the blocks are gone since the earlier fit, so the ids that last have gaps.
    earlier = Clago().fit(nested_blocks(8, 5, 40) - 800) if ids_last else None
    model = Clago().fit(TWO_LEVELS, previous=earlier)
    expected = [
        {frozenset(each + [800] * (45 in each)) for each in level} | {frozenset([900, 901])}
        for level in model.levels_
    ]
    model.partial_fit([(800, list(range(40, 60)))]).save(tmp_path / "model")
    for each in (model, Clago.load(tmp_path / "model")):
        each.partial_fit([(900, [901])])
        assert [set(map(frozenset, level)) for level in each.levels_] == expected
        assert each.summary_["levels"] == [21, 5]


def test_records_placed_at_a_coarser_level_leave_the_levels_from_there_up():
    edges, _ = blob_neighbours(2_000, 2, 2, 10)
    model = Clago(level=1).fit(edges)
    kept = [set(map(frozenset, level)) for level in model.levels_[1:]]
    assert len(kept) > 1
    model.partial_fit([(-1, [0])])
    assert [{frozenset(each) - {-1} for each in level} for level in model.levels_] == kept


def test_a_run_removes_earlier_levels_and_keeps_the_users_files(tmp_path):
    shares, ids = sp.csr_array(np.eye(3)), np.arange(3)

    def write(*homes):
        facts, hierarchy = {"settings": {}}, Hierarchy(homes)
        result = make_result(ids, shares, ResultSettings(), facts, 0.0, hierarchy=hierarchy)
        deliver(result, tmp_path, OutputSettings(), None)
        return sorted(path.name for path in (tmp_path / "levels").iterdir())

    (tmp_path / "levels.csv").write_text("mine")
    assert write(np.array([0, 0, 1], np.int32)) == ["0.txt", "1.txt"]
    assert write() == ["0.txt"]
    write_result(tmp_path, ids, shares, {})
    assert [path.read_text() for path in tmp_path.glob("levels*")] == ["mine"]
    write()
    (tmp_path / "levels/1.txt").write_text("mine")
    assert write() == ["0.txt", "1.txt"]
    assert write(np.array([0, 0, 1], np.int32)) == ["0.txt", "1.txt", "1.txt.old"]


def test_a_file_in_place_of_the_levels_is_refused_before_the_fit(tmp_path):
    (tmp_path / "levels").touch()
    with pytest.raises(InputError, match="levels is not a folder"):
        check_output(tmp_path)


def test_the_files_of_the_levels_from_a_file_and_from_checkpoints(tmp_path):
    graph, out = write_edges(tmp_path / "graph.txt", TWO_LEVELS), tmp_path / "out"
    last_line = clago("run", graph, "-o", out, "--level", 1).stderr.splitlines()[-1]
    assert "Levels: 0 has 20, 1 has 4 (this result)." in last_line
    levels = [read_communities(out / f"levels/{level}.txt") for level in (0, 1)]
    assert levels[1] == read_communities(out / "communities.txt")
    rows = list(csv.DictReader((out / "levels.csv").read_text().splitlines()))
    assert list(rows[0]) == ["level", "community", "parent", "size"]
    assert [row["parent"] == "" for row in rows] == [False] * 20 + [True] * 4
    for row in rows:
        members = levels[int(row["level"])][int(row["community"])]
        assert len(members) == int(row["size"])
        assert not row["parent"] or set(members) <= set(levels[1][int(row["parent"])])

    log = "--log", tmp_path / "log"
    clago("produce", graph, *log, "--passes", 1)
    clago("consume", *log, "--checkpoint-dir", tmp_path / "state", "--until-end")
    clago("finalize", tmp_path / "state", "-o", tmp_path / "streamed", "--level", 1)
    assert contents(tmp_path / "streamed" / "levels") == contents(out / "levels")
    clago("consume", *log, "--checkpoint-dir", tmp_path / "live", "--until-end", "--live")
    clago("finalize", tmp_path / "live", "-o", tmp_path / "settled", "--communities", 4)
    assert summary_of(tmp_path / "settled")["communities"] == 4
    assert summary_of(tmp_path / "settled")["levels"] == [20, 4]

    clique = write_edges(tmp_path / "clique.txt", np.array([*combinations(range(30), 2)]))
    assert "warning: each connected part is one community" in clago("run", clique, "-o", out).stderr
    assert list(contents(out / "levels")) == ["0.txt"]
