"""A result's levels, summed from the finest gamma when they are asked for."""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.model import gamma
from clago_stream.model.batch import Indices
from clago_stream.model.levels.hierarchy import Hierarchy, summed_up
from clago_stream.output.levels import Level
from clago_stream.settings import ResultSettings

ONLY_PARTS = (
    "each connected part is one community: nothing inside them is denser than chance would "
    "make it. To divide them all the same"
)


def drawn(shares: sp.csr_array, settings: ResultSettings, homes: Indices | None) -> sp.csr_array:
    """Gamma of the columns of `shares`, after `alpha` and `disjoint` have judged their groups.

    Judging each level apart would leave nodes in a community and out of its parent.
    """
    kept = gamma.gamma(shares, (settings.alpha or 0.0) if homes is None else 0.0)
    if homes is not None and (settings.alpha or settings.disjoint):
        groups = drawn(summed_up(shares, homes), settings, None)
        nodes = np.repeat(np.arange(kept.shape[0]), np.diff(kept.indptr))
        kept.data *= groups[nodes, homes[kept.indices]] > 0
        kept.eliminate_zeros()
    if settings.disjoint:
        kept = gamma.partition_matrix(gamma.strongest(kept))
        kept.resize(shares.shape)
    return kept


def gamma_at(finest: sp.csr_array, homes: Indices | None) -> sp.csr_array:
    summed = summed_up(finest, homes)
    if homes is not None:
        summed.data.clip(max=1, out=summed.data)  # rounding
    return summed


def exactly(shares: sp.csr_array, settings: ResultSettings, homes: Indices) -> sp.csr_array:
    """Gamma in the groups that were asked for. If one would lose all, its parts are judged."""
    for judged in (homes, None):
        memberships = gamma_at(drawn(shares, settings, judged), homes)
        left = len(gamma.order_by_size(memberships, settings.min_size or 0))
        if left == settings.n_communities:
            return memberships
    raise InputError(
        f"only {left:,} of --communities {settings.n_communities:,} keep enough members: "
        "ask for fewer, or lower --min-size or --alpha"
    )


class Levels(NamedTuple):
    """`homes[i]` groups the columns of `finest`, which is gamma, at level i + 1."""

    finest: sp.csr_array
    homes: tuple[Indices, ...] = ()
    min_size: int | None = None

    @classmethod
    def of(
        cls, shares: sp.csr_array, hierarchy: Hierarchy, settings: ResultSettings
    ) -> tuple[Self, int | None, sp.csr_array]:
        """With the level that the result holds, if it is one, and the result's gamma."""
        level = hierarchy.default if settings.level is None else settings.level
        homes = dict(enumerate(hierarchy.homes, 1)).get(level)
        levels = cls(drawn(shares, settings, homes), hierarchy.homes, settings.min_size)
        if hierarchy.exact is not None:
            return levels, None, exactly(shares, settings, hierarchy.exact)
        if level > len(hierarchy.homes):
            known = ", ".join(f"{at} ({count:,})" for at, count in enumerate(levels.counts()))
            raise InputError(
                f"there is no level {level}: this fit's levels, with their communities, are {known}"
            )
        return levels, level, gamma_at(levels.finest, homes)

    def counts(self) -> list[int]:
        if self.min_size:
            return [level.memberships.shape[1] for level in self.each()][::-1]
        used = np.flatnonzero(np.bincount(self.finest.indices))
        return [len(used), *(len(np.unique(homes[used])) for homes in self.homes)]

    def each(self) -> Iterator[Level]:
        """The coarsest first, since a level needs the numbers of the one above."""
        above = np.full(self.finest.shape[1], gamma.NO_COMMUNITY)  # by finest community
        finest = np.arange(self.finest.shape[1], dtype=np.int32)
        for number, homes in reversed(list(enumerate((None, *self.homes)))):
            memberships = gamma_at(self.finest, homes)
            order = gamma.order_by_size(memberships, self.min_size or 0)
            homes = finest if homes is None else homes
            parents, numbers = np.full((2, max(len(finest), 1)), gamma.NO_COMMUNITY)
            parents[homes], numbers[order] = above, np.arange(len(order))
            yield Level(number, memberships[:, order].sorted_indices(), parents[order])
            above = numbers[homes]

    def homes_above(self, level: int) -> list[Indices]:
        """For each coarser level, its community that holds each one of `level`."""
        steps = [at.parents for at in self.each() if level <= at.number < len(self.homes)]
        return list(accumulate(reversed(steps), lambda homes, parents: parents[homes]))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        shares = self.finest
        homes = np.array(self.homes, np.int32).reshape(len(self.homes), shares.shape[1])
        rows = {"shares": shares.data, "communities": shares.indices, "starts": shares.indptr}
        return rows | {"homes": homes}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], settings: ResultSettings) -> Self:
        content = arrays["shares"], arrays["communities"], arrays["starts"]
        shares = sp.csr_array(content, shape=(len(content[2]) - 1, arrays["homes"].shape[1]))
        shares.check_format()
        return cls(shares, tuple(arrays["homes"]), settings.min_size)
