"""Which proposals are levels, and which level is the default. docs/method.md gives the rules."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clago_stream.model.arrays import sums_by
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.levels.community_graph import Evidence, folded
from clago_stream.model.levels.grouping import Proposal
from clago_stream.model.levels.patches import Signs

MOST_LEVELS = 6
_LEAST_GAP = np.log(1.2)  # between the effective counts of two levels
LEAST_SAVING = 0.05  # nats for each tie that a level sorts; chance gives LFR graphs 0.01
LEAST_CONTRAST = 1.5  # how much denser ties are inside its groups than between them

# Signs that the finest communities are patches of something larger.
LEAST_LEAK = 0.1  # their borders are soft
LEAST_DIP = 1.25  # a coarser grouping has borders this much sharper than a finer one's
LEAST_FALL = 16  # or its strongest tie is this much weaker; inside one mass a step gives up to 8
LEAST_PATCHES = 16  # fewer, such as the classes of a school, can line up by chance
LEAST_EVENNESS = 0.4  # they are of one size: their effective count is this part of their number
LEAST_CONTINUITY = 0.07  # one between the two saves this for each tie; planted levels give 0.04
_SHARPEST_LEAK = 0.001  # a few stray edges are as good as none


def _parents(lower: Proposal, upper: Proposal) -> Indices:
    parents = np.empty(len(lower.graph.volumes), np.int32)
    parents[lower.homes] = upper.homes
    return parents


class _Step(NamedTuple):
    nats: float
    ties: float
    chance: float  # the part of all ties that would be there by chance


class _Description:
    """The ties, each described by the lowest level at which its ends share a group."""

    def __init__(self, nested: list[Proposal], evidence: Evidence) -> None:
        ties, volumes = evidence.ties, nested[0].graph.volumes
        outside = ties.sum(axis=1)
        volumes = outside + evidence.unlisted * volumes / volumes.sum()
        is_own = ties is nested[0].graph.between  # then the proposals have folded them already
        parts, self._nested = volumes / volumes.sum(), nested
        inside, self._sums = np.zeros(len(parts)), []
        for at, (homes, graph, _) in enumerate(nested):
            count = len(graph.volumes)
            if at:
                parents = _parents(nested[at - 1], nested[at])
                ties = graph.between if is_own else folded(ties, parents, count)
                whole, outside = sums_by(parents, inside + outside / 2, count), ties.sum(axis=1)
                inside = whole - outside / 2
            self._sums.append((inside, sums_by(homes, parts, count)))
        total = (evidence.ties.data.sum() + evidence.unlisted) / 2
        self._sums.append((np.array([total]), np.ones(1)))
        self.step = cache(self._step)

    def _step(self, lower: int, upper: int) -> _Step:
        """What `upper` describes if it comes next. The last is the whole graph."""
        (below, small), (inside, large) = self._sums[lower], self._sums[upper]
        parents = np.zeros(len(small), np.int32)
        if upper < len(self._nested):
            parents = _parents(self._nested[lower], self._nested[upper])

        def up(values: Weights) -> Weights:
            return sums_by(parents, values, len(large))

        ties, chance = inside - up(below), np.square(large) - up(np.square(small))
        children, used = up(np.sign(small)), (ties > 1e-3) & (chance > 0)
        names = (children - 1)[children > 1] @ -np.log(large[children > 1])
        nats = ties[used] @ np.log(ties[used] / chance[used]) - names
        return _Step(float(nats), float(ties.sum()), float(chance.sum()))

    def saving(self, lower: int, level: int, upper: int) -> float:
        """What a level between two others saves for each tie."""
        within, beyond = self.step(lower, level), self.step(level, upper)
        if within.ties * beyond.chance < LEAST_CONTRAST * beyond.ties * within.chance:
            return -np.inf
        without = self.step(lower, upper)
        return (within.nats + beyond.nats - without.nats) / (without.ties + 1)


def paying(nested: list[Proposal], evidence: Evidence) -> list[int]:
    """Drop the proposal that saves least, until all that are left pay. The finest stays."""
    whole = len(nested)
    if whole < 2:
        return [0]
    strict = _Description(nested, evidence)
    steps = (
        (lower, level) for lower in reversed(range(whole)) for level in range(lower + 1, whole)
    )
    if not any(strict.saving(*step, whole) >= LEAST_SAVING for step in steps):
        return [0]
    description = _Description(nested, evidence._replace(ties=nested[0].graph.between))
    kept = list(range(whole + 1))
    while len(kept) > 2:
        savings = [description.saving(*kept[at : at + 3]) for at in range(len(kept) - 2)]
        if min(savings) >= LEAST_SAVING:
            break
        del kept[1 + int(np.argmin(savings))]
    return kept[:-1]


def _deepest_dip(nested: list[Proposal]) -> int:
    """Inside one mass, the leak for each group only grows as groups do. At real borders it dips."""
    graphs = [each.graph for each in nested]
    leaks = np.array([(each.leak + _SHARPEST_LEAK) / (each.effective_count - 1) for each in graphs])
    dips = np.maximum.accumulate(leaks) / leaks
    return int(dips.argmax()) if dips.max() >= LEAST_DIP else 0


def _first_fall(nested: list[Proposal]) -> int:
    """The dip misses masses of very unequal size, and passes over two that barely touch."""
    ties = [min(each.price, each.graph.strongest_tie) for each in nested]
    return next((at for at in range(1, len(ties)) if ties[at - 1] >= LEAST_FALL * ties[at]), 0)


def default_of(nested: list[Proposal], sample: Callable[[], Signs]) -> int:
    """The finest, unless its communities are patches. Then the one with real borders."""
    finest = nested[0].graph
    if len(nested) < 2 or finest.leak < LEAST_LEAK:
        return 0
    dip, fall = _deepest_dip(nested), _first_fall(nested)
    if not ((dip or fall) and (signs := sample()).has_borders):
        return 0
    if signs.is_geometric:
        return min(filter(None, (dip, fall)))
    count = len(finest.volumes)
    if count < LEAST_PATCHES or finest.effective_count < LEAST_EVENNESS * count:
        return 0
    description = _Description(nested, Evidence(finest.between, 0.0))
    savings = (description.saving(0, middle, dip) for middle in range(1, dip))
    return dip if max(savings, default=0.0) >= LEAST_CONTINUITY else 0


def spread_out(nested: list[Proposal], kept: list[int], default: int) -> list[int]:
    """At most six, with the default among them, as evenly spaced in scale as they can be."""
    kept = sorted({*kept, default})
    while len(kept) > 2:
        scales = np.log([*(nested[each].graph.effective_count for each in kept), 1.0])
        gaps = [finer - coarser for finer, coarser in pairwise(scales)]
        costs = {each: gaps[at] * gaps[at + 1] for at, each in enumerate(kept[1:])}
        costs.pop(default, None)
        if len(kept) <= MOST_LEVELS:  # only those that nearly repeat a neighbour go
            twins = (kept[at : at + 2] for at, gap in enumerate(gaps[:-1]) if gap < _LEAST_GAP)
            costs = {each: costs[each] for pair in twins for each in pair if each in costs}
        if not costs:
            break
        kept.remove(min(costs, key=costs.__getitem__))
    return kept
