"""A result's levels, drawn from the finest shares when they are asked for."""

from collections.abc import Iterator, Mapping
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


def drawn(shares: sp.csr_array, settings: ResultSettings) -> sp.csr_array:
    """Gamma after `alpha` and `disjoint`, with the columns of `shares`."""
    memberships = gamma.gamma(shares, settings.alpha or 0.0)
    return (
        gamma.partition_matrix(gamma.strongest(memberships)) if settings.disjoint else memberships
    )


class Levels(NamedTuple):
    """`homes[i]` groups the columns of `shares` at level i + 1. Settings apply at each level."""

    shares: sp.csr_array
    homes: tuple[Indices, ...]
    settings: ResultSettings

    def counts(self) -> list[int]:
        if self.settings.alpha or self.settings.min_size or self.settings.disjoint:
            return [level.memberships.shape[1] for level in self.each()][::-1]
        finest = int(np.count_nonzero(np.bincount(self.shares.indices)))
        return [finest, *(int(homes.max()) + 1 for homes in self.homes)]

    def chosen(self, hierarchy: Hierarchy) -> tuple[int | None, sp.csr_array]:
        """The level that the result holds, if it is one, and its shares."""
        if hierarchy.exact is not None:
            return None, summed_up(self.shares, hierarchy.exact)
        level = hierarchy.default if self.settings.level is None else self.settings.level
        if level > len(self.homes):
            known = ", ".join(f"{at} ({count:,})" for at, count in enumerate(self.counts()))
            raise InputError(
                f"there is no level {level}: this fit's levels, with their communities, are {known}"
            )
        return level, summed_up(self.shares, (None, *self.homes)[level])

    def each(self) -> Iterator[Level]:
        """The coarsest first, since a level needs the numbers of the one above."""
        above = np.full(self.shares.shape[1], gamma.NO_COMMUNITY)  # by finest community
        finest = np.arange(self.shares.shape[1], dtype=np.int32)
        for number, homes in reversed(list(enumerate((None, *self.homes)))):
            memberships = drawn(summed_up(self.shares, homes), self.settings)
            order = gamma.order_by_size(memberships, self.settings.min_size or 0)
            homes = finest if homes is None else homes
            parents, numbers = np.full((2, max(len(finest), 1)), gamma.NO_COMMUNITY)
            parents[homes], numbers[order] = above, np.arange(len(order))
            yield Level(number, memberships[:, order].sorted_indices(), parents[order])
            above = numbers[homes]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        shares = self.shares
        homes = np.array(self.homes, np.int32).reshape(len(self.homes), shares.shape[1])
        rows = {"shares": shares.data, "communities": shares.indices, "starts": shares.indptr}
        return rows | {"homes": homes}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], settings: ResultSettings) -> Self:
        content = arrays["shares"], arrays["communities"], arrays["starts"]
        shares = sp.csr_array(content, shape=(len(content[2]) - 1, arrays["homes"].shape[1]))
        shares.check_format()
        return cls(shares, tuple(arrays["homes"]), settings)
