import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_array

from clago_stream.errors import InputError
from clago_stream.evaluate.graph_files import write_benchmark
from clago_stream.evaluate.lfr import LfrSettings, generate_lfr, paper_settings
from clago_stream.graph.read import read_graph
from clago_stream.output.files import read_communities
from tests.support.commands import clago

SPARSE = LfrSettings(5000, 12, 50, 20, 100, mixing=0.2, overlap=0.1, memberships=2)
SETTINGS = {
    "paper": paper_settings(10_000),
    "paper, mixed": paper_settings(10_000, mixing=0.5, seed=1),
    "sparse": SPARSE,
    "disjoint": replace(SPARSE, mean_degree=20, mixing=0.7, overlap=0),
    "steep": replace(SPARSE, degree_exponent=3, size_exponent=2),
    "all overlap": replace(SPARSE, mean_degree=24, degree_exponent=1, overlap=1, memberships=3),
}
each_setting = pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
generated = cache(generate_lfr)


def sources(graph):
    return np.repeat(np.arange(graph.node_count), np.diff(graph.starts))


def assert_simple(graph):
    shape = (graph.node_count, graph.node_count)
    arcs = csr_array((np.ones(len(graph.neighbours)), graph.neighbours, graph.starts), shape=shape)
    assert arcs.has_canonical_format  # sorted, with no repeat
    assert not arcs.diagonal().any()
    assert (arcs != arcs.T).nnz == 0
    assert np.diff(graph.starts).min() >= 1


def fitted_exponent(values, least, most):
    """The most likely power law on the whole numbers from `least` to `most`."""
    logs = np.log(values[(values >= least) & (values <= most)])
    exponents = np.arange(0, 5, 0.01)
    totals = (np.arange(least, most + 1) ** -exponents[:, None]).sum(axis=1)
    return exponents[np.argmin(exponents * logs.mean() + np.log(totals))]


@each_setting
def test_the_graph_is_simple(settings):
    assert_simple(generated(settings)[0])


@each_setting
def test_degrees(settings):
    degrees = np.diff(generated(settings)[0].starts)
    assert degrees.mean() == pytest.approx(settings.mean_degree, rel=0.01)
    assert 0.95 * settings.max_degree <= degrees.max() <= settings.max_degree
    # Rounding leaves the values at both ends with only a part of their share.
    least = int(np.quantile(degrees, 0.01)) + 2
    exponent = fitted_exponent(degrees, least, settings.max_degree - 1)
    assert exponent == pytest.approx(settings.degree_exponent, abs=0.1)


@each_setting
def test_community_sizes(settings):
    sizes = generated(settings)[1].sum(axis=0)
    least, most = settings.min_community, settings.max_community
    assert least <= sizes.min() <= sizes.max() <= most
    grid = np.arange(least, most + 1)
    law = np.cumsum(grid ** -float(settings.size_exponent))
    assert stats.kstest(sizes, lambda size: np.interp(size, grid, law / law[-1])).pvalue > 0.01


@each_setting
def test_overlap(settings):
    truth = generated(settings)[1]
    counts = np.diff(truth.indptr)
    assert truth.has_canonical_format
    assert set(counts) <= {1, settings.memberships}
    assert np.sum(counts > 1) == round(settings.overlap * settings.nodes)


@each_setting
def test_mixing_holds_overall_and_for_each_node(settings):
    graph, truth = generated(settings)
    outside = truth[sources(graph)].multiply(truth[graph.neighbours]).sum(axis=1) == 0
    assert outside.mean() == pytest.approx(settings.mixing, abs=0.005)
    errors = np.bincount(sources(graph), outside) - settings.mixing * np.diff(graph.starts)
    assert np.mean(np.abs(errors) <= 1) > 0.97


def test_a_node_divides_its_edges_among_its_communities():
    graph, truth = generated(SETTINGS["paper"])
    arcs = csr_array((np.ones(len(graph.neighbours)), graph.neighbours, graph.starts))
    nodes, communities = truth.nonzero()
    shares = (np.diff(graph.starts) / np.diff(truth.indptr))[nodes]
    assert np.all((arcs @ truth)[nodes, communities] >= shares - 2)


def test_communities_too_small_for_the_degrees_are_merged_with_a_notice(caplog):
    with caplog.at_level(logging.INFO, "clago_stream"):
        graph, truth = generate_lfr(paper_settings(1000))
    sizes = truth.sum(axis=0)
    assert f"sizes are {sizes.min()} to {sizes.max()}" in caplog.text
    assert graph.edge_count == pytest.approx(30_000, rel=0.01)


@pytest.mark.parametrize("nodes", [50, 100, 300, 1000, 2000, 4000])
@pytest.mark.parametrize("mixing", [0, 0.3])
def test_the_defaults_suit_small_graphs(nodes, mixing):
    for seed in range(3):
        settings = paper_settings(nodes, mixing, seed)
        graph, _ = generate_lfr(settings)
        assert_simple(graph)
        assert 2 * graph.edge_count / nodes == pytest.approx(settings.mean_degree, rel=0.03)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"nodes": 1}, "nodes"),
        ({"max_degree": 5000}, "max-degree"),
        ({"mean_degree": 51}, "mean-degree"),
        ({"mean_degree": 1.5}, "lower max-degree"),
        ({"min_community": 101}, "min-community"),
        ({"max_community": 5001}, "max-community"),
        ({"min_community": 3000, "max_community": 3000}, "min-community"),
        ({"min_community": 3, "max_community": 4}, "raise the community sizes"),
        ({"min_community": 5000, "max_community": 5000, "overlap": 0}, "lower mixing"),
        ({"mixing": float("nan")}, "mixing"),
        ({"overlap": 1.5}, "overlap"),
        ({"memberships": 0}, "memberships"),
        ({"memberships": 1000, "overlap": 0.001}, "memberships"),
        ({"degree_exponent": -1}, "degree-exponent"),
        ({"size_exponent": 11}, "size-exponent"),
        ({"seed": -1}, "seed"),
    ],
)
def test_impossible_settings_are_refused_by_name(change, named):
    with pytest.raises(InputError, match=named):
        generate_lfr(replace(SPARSE, **change))


def test_the_seed_decides_the_graph():
    first, again, other = (generate_lfr(replace(SPARSE, seed=seed))[0] for seed in (1, 1, 2))
    assert np.array_equal(first.neighbours, again.neighbours)
    assert not np.array_equal(first.neighbours, other.neighbours)


def test_the_files_hold_the_graph_and_its_communities(tmp_path, monkeypatch):
    monkeypatch.setattr("clago_stream.evaluate.graph_files._ARCS_AT_ONCE", 1000)
    graph, truth = generated(SPARSE)
    edges, communities = write_benchmark(tmp_path / "v1.5", graph, truth)
    assert (edges.name, communities.name) == ("v1.5.edges.gz", "v1.5.cmty")
    read = read_graph(edges)
    assert np.array_equal(read.starts, graph.starts)
    assert np.array_equal(read.neighbours, graph.neighbours)
    assert (read.notes["self_loops"], read.notes["repeats"]) == (0, 0)
    expected = [np.flatnonzero(column).astype(str).tolist() for column in truth.T.toarray()]
    assert read_communities(communities) == expected


def test_the_command_writes_the_same_bytes_as_the_library(tmp_path):
    settings = LfrSettings(2000, 12, 40, 30, 90, 0.2, 0.1, 2, 2.5, 1.5, seed=3)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in vars(settings).items()]
    done = clago("generate", "-o", tmp_path / "new" / "g", *flags)
    assert "2,000 nodes" in done.stderr
    for path in write_benchmark(tmp_path / "g", *generate_lfr(settings)):
        assert path.read_bytes() == (tmp_path / "new" / path.name).read_bytes()
