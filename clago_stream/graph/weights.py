"""What `--negative` and `--repeats` make of the weights that were read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.batch import Weights, first_bad_weight
from clago_stream.settings import ReadOptions


def refused_weight(weights: Weights, options: ReadOptions) -> tuple[int, str] | None:
    """The place of the first weight that cannot be taken, and what to do about it."""
    bad = first_bad_weight(weights.clip(0) if options.negative == "drop" else weights)
    if bad is None:
        return None
    if weights[bad] < 0:  # reading no weights would turn enemies into friends
        return bad, "give --negative drop to leave such edges out"
    return bad, "choose another --weight, or give --weight none"


def negative_edges(weights: Weights, notes: dict[str, Any]) -> NDArray[np.bool_] | None:
    """Which edges to drop, if any. They are counted."""
    if not len(weights) or weights.min() >= 0:
        return None
    negative = weights < 0
    notes["negative_weights"] = notes.get("negative_weights", 0) + int(negative.sum())
    return negative


def summands(weights: Weights, edges: int, options: ReadOptions) -> Weights:
    """What each listing of an edge adds, where repeats add up. A weight of 0 is still no edge."""
    if not options.adds_repeats:
        return weights
    if not len(weights):
        return np.ones(edges)
    return np.sign(weights) if options.repeats == "count" else weights
