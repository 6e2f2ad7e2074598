"""Changes to a graph, as flat arrays that still carry the users' ids."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.batch import UNWEIGHTED, Offsets, Weights

# What an edit does with its node and its neighbours.
REPLACE = 0  # these become the node's only edges
ADD = 1  # add the edge to its one neighbour, or set its weight; weight 0 removes it
REMOVE = 2  # remove the edge to its one neighbour
DROP = 3  # remove the node, which has no neighbours here

UNTIMED: Weights = np.empty(0, np.float64)


class Edits(NamedTuple):
    """Each edit's node and then its `degrees[i]` neighbours lie in a row in `ids`.

    `ids` is int64, or objects that are all valid ids. `weights` has an entry for each neighbour,
    or none. `times` has one for each edit, or none. None, or NaN, means the latest time seen.
    """

    kinds: NDArray[np.uint8]
    degrees: Offsets
    ids: NDArray[Any]
    weights: Weights = UNWEIGHTED
    times: Weights = UNTIMED

    @classmethod
    def of_edges(cls, kind: int, pairs: NDArray[Any], weights: Weights = UNWEIGHTED) -> "Edits":
        """One edit for each row of two ids."""
        kinds = np.full(len(pairs), kind, np.uint8)
        return cls(kinds, np.ones(len(pairs), np.int64), pairs.ravel(), weights)

    def before(self, count: int) -> "Edits":
        """The first `count`."""
        arcs = int(self.degrees[:count].sum())
        rest = (self.ids[: count + arcs], self.weights[:arcs], self.times[:count])
        return Edits(self.kinds[:count], self.degrees[:count], *rest)

    def only(self, kept: NDArray[np.bool_]) -> "Edits":
        ids = self.ids[np.repeat(kept, self.degrees + 1)]
        weights = self.weights[np.repeat(kept, self.degrees)] if len(self.weights) else UNWEIGHTED
        times = self.times[kept] if len(self.times) else UNTIMED
        return Edits(self.kinds[kept], self.degrees[kept], ids, weights, times)

    def after(self, count: int) -> "Edits":
        """All but the first `count`."""
        arcs = int(self.degrees[:count].sum())
        rest = (self.ids[count + arcs :], self.weights[arcs:], self.times[count:])
        return Edits(self.kinds[count:], self.degrees[count:], *rest)
