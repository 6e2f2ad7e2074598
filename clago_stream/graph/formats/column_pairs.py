"""How much two columns look like the ends of edges."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clago_stream.graph.formats.contents import FEW, Contents

SOME, MOST = 0.3, 0.5  # parts of two columns' values that both hold
TELLING = 5  # as a surprise: chance does it less than one time in 100


@dataclass(frozen=True)
class Pair:
    one: Contents
    two: Contents

    def __contains__(self, column: Contents) -> bool:
        return column in (self.one, self.two)

    @property
    def is_text(self) -> bool:
        return self.one.kind == self.two.kind == "text"

    @property
    def fewest(self) -> int:
        return min(len(self.one.counts), len(self.two.counts))

    @cached_property
    def shared(self) -> int:
        return self.one.shared(self.two)

    @property
    def overlap(self) -> float:
        """Jaccard's index of the two sets of values."""
        return self.shared / max(len(self.one.counts) + len(self.two.counts) - self.shared, 1)

    @cached_property
    def loops(self) -> int:
        """The rows in which both hold the same."""
        return sum(u == v != "" for u, v in zip(self.one.cells, self.two.cells, strict=True))

    @cached_property
    def chance_loops(self) -> float:
        """How many such rows unrelated columns would have. The ends of edges have far fewer."""
        meetings = sum(count * self.two.counts[value] for value, count in self.one.counts.items())
        return meetings / len(self.one.cells)

    @cached_property
    def is_ordered(self) -> bool:
        """Whether the first number of every row is the smaller."""
        is_whole = len(self.one.numbers) == len(self.two.numbers) == len(self.one.cells)
        return is_whole and bool(np.less(self.one.numbers, self.two.numbers).all())

    @cached_property
    def surprise(self) -> float:
        """Minus the log of the chance that unrelated columns avoid loops, or keep one order."""
        for pair in (self, Pair(self.two, self.one)):
            if pair.is_ordered:
                smaller = np.searchsorted(np.sort(pair.one.numbers), pair.two.numbers)
                return -len(smaller) * math.log(smaller.mean() / len(smaller))
        seen, due = self.loops, self.chance_loops
        return due - seen + seen * math.log(max(seen, 1) / due) if seen < due else 0

    @property
    def meets(self) -> bool:
        """Whether they draw on the same values. Small numbers also do so by chance."""
        if self.one.kind != self.two.kind or 2 * self.loops >= len(self.one.cells):
            return False
        return 50 * self.shared >= self.fewest if self.is_text else self.overlap >= SOME

    @property
    def is_sparse(self) -> bool:
        """Whether they share numbers that lie too far apart to be met by chance."""
        numbers = self.one.numbers
        return self.shared > 2 and max(numbers) - min(numbers) > FEW * len(self.one.counts)

    @property
    def is_kin(self) -> bool:
        """Whether they meet, and nothing shows that it is by chance."""
        if self.is_text or not self.meets:
            return self.meets
        is_spread = bool(self.one.numbers) and self.is_sparse and self.shared > FEW
        return is_spread or FEW * self.loops <= self.chance_loops

    @property
    def is_telling(self) -> bool:
        """Whether chance can hardly have made them kin."""
        if not (self.is_kin and self.one.numbers):
            return self.is_kin
        return self.is_sparse or self.surprise >= TELLING

    @property
    def is_ample(self) -> bool:
        return self.shared > FEW or self.surprise >= TELLING

    @property
    def is_alike(self) -> bool:
        """Many integers of one size, as in a graph too large for a sample's ends to meet."""
        if not self.one.kind == self.two.kind == "integer" or self.fewest <= FEW:
            return False
        low, high = sorted((max(self.one.numbers), max(self.two.numbers)))
        return high <= 2 * low
