"""A seeded hash of each node's id, which does not depend on when the node was first seen."""

import numpy as np

from clago_stream.model.arrays import scramble, with_room
from clago_stream.model.jit import kernel
from clago_stream.model.sampling import Keys
from clago_stream.records.node_table import NodeTable
from clago_stream.records.records import Integers


@kernel
def _mix(seed: int, codes: Integers, keys: Keys) -> None:
    for node in range(len(codes)):
        keys[node] = scramble(seed, codes[node]) >> 31


class NodeKeys:
    """Follows a table as it grows."""

    def __init__(self, table: NodeTable, seed: int) -> None:
        self._table, self._seed = table, seed
        self._keys: Keys = np.zeros(0, np.uint32)
        self._count = 0

    def current(self) -> Keys:
        first, self._count = self._count, len(self._table)
        self._keys = with_room(self._keys, self._count)
        _mix(self._seed, self._table.codes(first), self._keys[first : self._count])
        return self._keys[: self._count]
