"""Learning what weights are worth, from how often edges of each weight lie inside a community.

An edge's presence and its weight are two observations. A pilot partition that has not seen the
weights shows, without bias, whether heavier edges are inside more often.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from clago_stream.model.arrays import sums_by
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.gamma import strongest
from clago_stream.model.refine.fit import Refinement
from clago_stream.model.refine.objective import full_naming
from clago_stream.model.refine.passes import Records
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import FLAT, RAW, WeightScale
from clago_stream.settings import ModelSettings, SearchSettings

SAMPLED_ARCS = 2**18  # puts the rate of each eighth of the weights within about 0.005
# Eighths, and then halvings of the top: where blocks are many, few edges are inside.
QUANTILES = np.append(np.arange(1, 8) / 8, 1 - 0.5 ** np.arange(4, 10))
LEAST_BIN_ARCS = 16
# What presence alone is worth, as a part of the mean evidence. With less, light edges vanish from
# the noise, and the few heavy edges between communities are taken for overlap.
PRESENCE = 0.5
LEAST_SPREAD = 1.1  # a scale that varies less changes no result, and unweighted fits are quicker
DENSE = 0.25  # of the pairs inside communities: with more linked, presence may hide finer ones

OpenRecords = Callable[[WeightScale], tuple[Records, Weights]]


class _Bins(NamedTuple):
    """Sampled arcs, in bins of rising weight. An arc is half an edge."""

    sources: Indices
    targets: Indices
    bins: Indices
    edges: Weights  # by bin
    knots: tuple[float, ...]  # by bin: its median weight


class _Trial(NamedTuple):
    """How the edges of each bin lie in one partition."""

    rates: Weights  # by bin: the part of its edges that is inside; never falling
    chance: float  # that part, if edges fell at random
    informative: bool
    nats: float  # what presence and weights save together, less the names
    density: float


def _binned(parts: list[Batch]) -> _Bins:
    sources = np.concatenate([np.repeat(part.nodes, np.diff(part.starts)) for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    ordered = np.sort(weights)
    wanted = QUANTILES[((1 - QUANTILES) * len(weights) >= LEAST_BIN_ARCS) | (QUANTILES <= 0.5)]
    cuts = np.unique(ordered[(wanted * (len(ordered) - 1)).astype(np.int64)])
    below_top = ordered[np.searchsorted(ordered, ordered[-1]) - 1]  # the top may be many equals
    cuts = np.unique(np.minimum(cuts, below_top)) if ordered[0] < ordered[-1] else cuts[:0]
    bins = np.searchsorted(cuts, weights).astype(np.int32)
    arcs = np.bincount(bins)
    knots = tuple(ordered[np.cumsum(arcs) - (arcs + 1) // 2].tolist())
    return _Bins(
        sources, np.concatenate([part.neighbours for part in parts]), bins, arcs / 2, knots
    )


def _rising(rates: Weights, counts: Weights) -> Weights:
    """Isotonic regression by its min-max formula: importing scipy's costs more than a small fit."""
    sums, totals = (np.append(0, np.cumsum(each)) for each in (rates * counts, counts))
    means = (sums[1:] - sums[:-1, None]) / np.maximum(totals[1:] - totals[:-1, None], 1e-300)
    return np.array([means[: at + 1, at:].min(axis=1).max() for at in range(len(rates))])


def _divergence(rates: Weights, base: float) -> Weights:
    """The nats for each edge that these rates save against one base rate."""
    return rates * np.log(rates / base) + (1 - rates) * np.log((1 - rates) / (1 - base))


def _trial(sample: _Bins, labels: Indices, degrees: Weights) -> _Trial:
    placed, edges = labels >= 0, float(degrees.sum()) / 2
    sizes = np.bincount(labels[placed])
    parts = sums_by(labels[placed], degrees[placed], len(sizes))[sizes > 0] / (2 * edges)
    is_inside = labels[sample.sources] == labels[sample.targets]
    inside = sums_by(sample.bins, is_inside, len(sample.edges)) / 2
    chance, overall = float(np.square(parts).sum()), float(inside.sum() / sample.edges.sum())
    rates = _rising((inside + 0.5) / (sample.edges + 1), sample.edges)
    density = 2 * edges * overall / max(1.0, float(sizes @ (sizes - 1.0)))
    if len(parts) < 2 or rates[-1] <= chance:
        return _Trial(rates, chance, False, 0.0, density)
    naming = full_naming(len(labels))
    nats = edges * float(np.average(_divergence(rates, chance), weights=sample.edges))
    nats += naming * float((sizes[sizes > 0] - 1) @ np.log(parts))
    gained = sample.edges @ _divergence(rates, float(np.average(rates, weights=sample.edges)))
    # Each further rate costs half the logarithm of the count, as a parameter does.
    charge = naming * (len(np.unique(rates.round(9))) - 1) * np.log(sample.edges.sum()) / 2
    return _Trial(rates, chance, bool(overall < 1 and gained > charge), nats, density)


def _by_rank(sample: _Bins) -> WeightScale:
    """Exponential scores, which favour heavy edges whatever their distribution."""
    lighter = np.append(0, np.cumsum(sample.edges)[:-1]) / sample.edges.sum()
    return WeightScale("learned", sample.knots, tuple((0.01 - np.log1p(-lighter)).tolist()))


def _learned(sample: _Bins, trial: _Trial) -> WeightScale:
    if not trial.informative:
        return FLAT
    odds = trial.rates / (1 - trial.rates) * (1 - trial.chance) / trial.chance
    evidence = np.maximum(np.log(odds), 1e-9)
    values = PRESENCE + evidence / np.average(evidence, weights=sample.edges)
    if values[-1] < LEAST_SPREAD * values[0]:
        return FLAT
    return WeightScale("learned", sample.knots, tuple((values / (1 + PRESENCE)).tolist()))


def learn_scale(records: OpenRecords, arcs: int, seed: int, threads: Threads) -> WeightScale:
    """For a graph with weights. The scale is flat unless they are informative."""
    parts = records(RAW)[0].sample(SAMPLED_ARCS / max(1, arcs))
    if not any(len(part.weights) for part in parts) or len((sample := _binned(parts)).knots) < 2:
        return FLAT

    def pilot(passes: Records, degrees: Weights) -> Indices:
        settings = ModelSettings(seed=seed), SearchSettings(restarts=1)
        return strongest(Refinement(passes, degrees, arcs, *settings, True, threads).run().shares)

    unweighted, degrees = records(FLAT)
    trial = _trial(sample, pilot(unweighted, degrees), degrees)
    if trial.nats <= 0 or trial.density > DENSE:
        ranked = _trial(sample, pilot(*records(_by_rank(sample))), degrees)
        # It chose its partition to suit the weights, which even noise rewards a little.
        if ranked.informative and ranked.nats > trial.nats + full_naming(len(degrees)) ** 2:
            trial = ranked
    return _learned(sample, trial)
