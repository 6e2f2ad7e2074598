"""Records as flat arrays: the form in which they reach every kernel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Weights = NDArray[np.float64]

UNWEIGHTED: Weights = np.empty(0, np.float64)
MAX_WEIGHT = 1e20  # sums of weights must fit the float32 counts of a bounded row
WEIGHT_RULE = f"a weight must be a number from 0 to {MAX_WEIGHT:g}"


class Batch(NamedTuple):
    """Record i is `nodes[i]` with `neighbours[starts[i]:starts[i + 1]]`.

    Nodes are dense indices. A record has no self-loop and no repeated neighbour. `weights` runs
    beside `neighbours`, or is empty when every weight is 1. All arrays are contiguous and
    writable, since numba would compile each kernel again for any other kind.
    """

    nodes: Indices
    starts: Offsets
    neighbours: Indices
    weights: Weights


def first_bad_weight(weights: Weights) -> int | None:
    """The place of the first weight that breaks WEIGHT_RULE, if any does."""
    if not len(weights) or (weights.min() >= 0 and weights.max() <= MAX_WEIGHT):
        return None
    return int(np.argmin((weights >= 0) & (weights <= MAX_WEIGHT)))
