"""When edges were last removed, so that an older record which comes later cannot restore them."""

from collections import OrderedDict
from collections.abc import Mapping
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.records.edits import ADD, REMOVE, Edits

KEPT = 100_000  # the latest so many, in about 20 MB


def _key(*ids: object) -> int:
    """By text, in which 7 and "7" are one node. A node's index would not outlast the node."""
    text = "\0".join(sorted(map(str, ids))).encode(errors="replace")
    return int.from_bytes(blake2b(text, digest_size=8).digest())


class Removals:
    """A node's record, or its removal, counts as removing all the edges that it had before."""

    def __init__(self) -> None:
        self._times: OrderedDict[int, float] = OrderedDict()
        self._latest = -np.inf

    def overruled(self, edits: Edits, counted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which of the counted edits are older than a removal that came before them."""
        arcs = np.cumsum(edits.degrees) - edits.degrees
        is_edge, removes = np.isin(edits.kinds, (ADD, REMOVE)), edits.kinds != ADD
        if len(edits.weights):
            removes[is_edge] |= edits.weights[arcs[is_edge]] == 0
        marks = np.where(counted & removes, edits.times, -np.inf)
        latest = np.maximum(np.maximum.accumulate(marks), self._latest)
        self._latest = float(latest[-1])
        overruled, known = np.zeros(len(arcs), np.bool_), self._times
        for edit in np.flatnonzero(counted & (removes | (edits.times < latest))).tolist():
            head, time = arcs[edit] + edit, float(edits.times[edit])
            ends = edits.ids[head : head + 1 + is_edge[edit]].tolist()
            key = _key(*ends)
            if time < latest[edit]:
                keys = (key, *map(_key, ends))
                overruled[edit] = any(time < known.get(each, time) for each in keys)
            if removes[edit] and not overruled[edit]:
                known[key] = time
                known.move_to_end(key)
                if len(known) > KEPT:
                    known.popitem(last=False)
        return overruled

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        keys, times = np.fromiter(self._times, np.uint64), np.fromiter(self._times.values(), float)
        return {"keys": keys, "times": times}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._times = OrderedDict(
            zip(arrays["keys"].tolist(), arrays["times"].tolist(), strict=True)
        )
        self._latest = float(arrays["times"].max(initial=-np.inf))
