"""Which neighbours a summary keeps."""

import numpy as np
import pytest

from clago_stream.model.sampling import sample, unbiased_weights
from tests.support.graphs import batch_of, random_graph


def keys_for(count, seed=0):
    return np.random.default_rng(seed).integers(2**32, size=count, dtype=np.uint32)


def kept(samples):
    batch = samples.batch
    return [set(each.tolist()) for each in np.split(batch.neighbours, batch.starts[1:-1])]


@pytest.mark.parametrize("degree", [0, 1, 8, 9, 100, 20_000])
def test_a_sample_is_full_and_ignores_the_order_of_the_list(degree):
    neighbours, keys = list(range(1, degree + 1)), keys_for(degree + 1)
    samples = sample(batch_of([(0, neighbours), (0, neighbours[::-1])]), keys, 8)
    forwards, backwards = kept(samples)
    assert forwards == backwards <= set(neighbours)
    assert len(forwards) == min(8, degree)
    assert samples.degrees.tolist() == [degree, degree]


def test_equal_keys_do_not_overfill_it():
    samples = sample(batch_of([(0, list(range(1, 50)))]), np.zeros(50, np.uint32), 8)
    assert kept(samples) == [set(range(1, 9))]


def test_the_two_ends_keep_different_edges():
    graph = random_graph(0, 400, 0.25)
    rows = kept(sample(graph.batch(), keys_for(400), 25))
    edges = {frozenset((node, other)) for node, row in enumerate(rows) for other in row}
    assert len(edges) >= 0.99 * 400 * 25  # independent samples would share an eighth


def test_weights_of_one_change_nothing_and_zero_is_no_edge():
    neighbours, keys = list(range(1, 60)), keys_for(60)
    plain = sample(batch_of([(0, neighbours)]), keys, 8)
    weighted = sample(batch_of([(0, neighbours, [1] * 59), (0, [1, 2], [0, 5])]), keys, 8)
    assert kept(weighted) == [*kept(plain), {2}]
    assert weighted.degrees.tolist() == [59, 1]


def test_heavy_edges_are_kept_and_the_total_weight_is_right_on_average():
    weights = np.append(np.random.default_rng(0).lognormal(0, 1, 500), [1e4, 1e4])
    batch, light_totals = batch_of([(0, list(range(1, 503)), weights.tolist())]), []
    for seed in range(200):
        keys = keys_for(503, seed)
        samples = sample(batch, keys, 40)
        assert {501, 502} <= kept(samples)[0]
        light_totals.append(unbiased_weights(samples, keys, np.zeros(503)).sum() - 2e4)
    assert np.mean(light_totals) == pytest.approx(weights[:500].sum(), rel=0.08)
