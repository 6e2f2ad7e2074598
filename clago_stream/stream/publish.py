"""Memberships as messages keyed by node, fit for a compacted topic."""

import json
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray
from scipy.sparse import csr_array

if TYPE_CHECKING:
    from clago_stream.stream.kafka_sink import KafkaSink

_NODES_AT_ONCE = 1 << 12  # their rows, as Python objects, stay in the cache

_to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def membership_key(node: int | str) -> bytes:
    """The id as text, so that 7 and "7", which are one node, have one key."""
    # JSON records can carry lone surrogates. An escape for one could be another node's id.
    return str(node).encode(errors="surrogatepass")


def membership_value(
    node: int | str, communities: Iterable[int], gamma: Iterable[float], **more: Any
) -> bytes:
    """Gamma has the nine digits of `memberships.csv`. `more` adds keys.

    >>> membership_value("a", [0, 3], [2 / 3, 1 / 3], seq=7)
    b'{"node":"a","communities":[0,3],"gamma":[0.666666667,0.333333333],"seq":7}'
    """
    rounded = [float(f"{share:.9g}") for share in gamma]
    value = {"node": node, "communities": list(communities), "gamma": rounded, **more}
    return _to_json(value).encode()


def publish(
    ids: NDArray[Any],
    memberships: csr_array,
    sink: "KafkaSink",
    report: Callable[[int, int | None], None] = lambda done, total: None,
) -> None:
    """Send every node, and wait for the broker to confirm them.

    A node in no community is sent too, so that it replaces what an earlier result said.
    """
    for first in range(0, len(ids), _NODES_AT_ONCE):
        part = slice(first, first + _NODES_AT_ONCE)
        rows = memberships[part].sorted_indices()
        rows.eliminate_zeros()
        nodes, communities, gamma = ids[part].tolist(), rows.indices.tolist(), rows.data.tolist()
        for node, (start, end) in zip(nodes, pairwise(rows.indptr.tolist()), strict=True):
            value = membership_value(node, communities[start:end], gamma[start:end])
            sink.send_keyed(membership_key(node), value)
        report(first + len(nodes), len(ids))
    sink.flush()
