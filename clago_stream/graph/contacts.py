"""Read timestamped edges, such as `source target time` rows."""

from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.graph.archives import name_of
from clago_stream.graph.builder import Numbering
from clago_stream.graph.formats.dates import one_reading
from clago_stream.graph.read import read_edges, some_edges
from clago_stream.model.batch import Indices, Weights
from clago_stream.settings import DETECT, ReadOptions


class Contacts(NamedTuple):
    """`sources` and `targets` are places in `ids`. `weights` may be empty.

    `notes["times"]` is "numbers", or "dates" or "durations" if they were converted to seconds.
    """

    ids: NDArray[Any]
    sources: Indices
    targets: Indices
    times: Weights
    weights: Weights
    notes: dict[str, Any]


def read_contacts(path: str | PathLike[str], options: ReadOptions = DETECT) -> Contacts:
    """A date with no zone is in UTC. Weights come only from a column named or chosen for them."""
    numbering = Numbering()
    notes: dict[str, Any] = {}
    with closing(read_edges(path, notes, options, timed=True)) as blocks:
        parts = [
            (*numbering.index(block), block.times, block.weights)
            for block in some_edges(path, blocks, notes)
        ]
    filled = (part for part in parts if len(part[0]))
    sources, targets, times, weights = map(np.concatenate, zip(*filled, strict=True))
    if notes["times"] == "dates":
        times = one_reading(name_of(Path(path)), times)
    ids, ranks = numbering.finish()
    return Contacts(ids, ranks[sources], ranks[targets], times, weights, notes)
