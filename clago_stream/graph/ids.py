"""Node ids that come as Python objects, and may be anything hashable."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.builder import EdgeBlock, Numbering
from clago_stream.model.batch import UNWEIGHTED, Indices
from clago_stream.records.node_table import NodeTable


def id_array(ids: Collection[Any]) -> NDArray[Any]:
    """int64 if that holds them all, and otherwise the objects themselves, tuples included."""
    if all(kind is int or issubclass(kind, np.integer) for kind in set(map(type, ids))):
        with suppress(OverflowError):
            return np.fromiter(map(int, ids), np.int64, len(ids))
    return np.fromiter(ids, object, len(ids))


def places_in(places: dict[Any, int], ids: Sequence[Any], adding: bool) -> Indices:
    """`NodeTable.index` or `find`, for ids of any hashable type."""
    try:
        distinct = dict.fromkeys(ids)
    except TypeError as error:
        raise InputError(f"a node id must be hashable: {error}") from None
    for node_id in distinct if adding else ():
        places.setdefault(node_id, len(places))
    return np.fromiter((places.get(node_id, -1) for node_id in ids), np.int32, len(ids))


def numbered(ends: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """The distinct ids, and the place of each end among them."""
    with suppress(InputError):
        table = NodeTable()
        nodes = table.index(ends)
        return table.ids(), nodes
    places: dict[Any, int] = {}
    nodes = places_in(places, ends.tolist(), adding=True)
    return id_array(places), nodes


def ranks_of(ids: NDArray[Any]) -> Indices:
    """Each id's place in the order in which a file's nodes are fitted.

    Ids that no file can hold are sorted if they compare, and otherwise stay as they are.

    >>> ranks_of(id_array(["10", "9"])).tolist(), ranks_of(id_array([(1, 0), (0, 1)])).tolist()
    ([1, 0], [1, 0])
    """
    with suppress(InputError):
        numbering = Numbering()
        numbering.index(EdgeBlock(ids if ids.dtype == np.int64 else ids.tolist(), UNWEIGHTED))
        _, ranks = numbering.finish()
        if len(ranks) == len(ids):  # 7 and "7" can be two nodes of a networkx graph
            return ranks
    order = list(range(len(ids)))
    with suppress(TypeError):
        order = sorted(order, key=ids.__getitem__)
    return np.argsort(order).astype(np.int32)
