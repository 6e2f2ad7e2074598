"""Memberships as messages keyed by node, fit for a compacted topic."""

import json
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray
from scipy.sparse import csr_array

if TYPE_CHECKING:
    from clago_stream.transport.kafka.sink import KafkaSink

_NODES_AT_ONCE = 1 << 12  # their rows, as Python objects, stay in the cache

_to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def membership_key(node: int | str) -> bytes:
    """The id as text, so that 7 and "7", which are one node, have one key."""
    # JSON records can carry lone surrogates. An escape for one could be another node's id.
    return str(node).encode(errors="surrogatepass")


def membership_entries(ids: NDArray[Any], memberships: csr_array) -> Iterator[dict[str, Any]]:
    """One for each node. Gamma has the nine digits of `memberships.csv`."""
    for first in range(0, len(ids), _NODES_AT_ONCE):
        part = slice(first, first + _NODES_AT_ONCE)
        rows = memberships[part].sorted_indices()
        rows.eliminate_zeros()
        communities = rows.indices.tolist()
        gamma = [float(f"{share:.9g}") for share in rows.data.tolist()]
        spans = pairwise(rows.indptr.tolist())
        for node, (start, end) in zip(ids[part].tolist(), spans, strict=True):
            yield {"node": node, "communities": communities[start:end], "gamma": gamma[start:end]}


def publish(
    ids: NDArray[Any],
    memberships: csr_array,
    sink: "KafkaSink",
    report: Callable[[int, int | None], None] = lambda done, total: None,
) -> None:
    """Send every node, and wait for the broker to confirm them.

    A node in no community is sent too, so that it replaces what an earlier result said.
    """
    for done, entry in enumerate(membership_entries(ids, memberships), 1):
        sink.send_keyed(membership_key(entry["node"]), _to_json(entry).encode())
        if done % _NODES_AT_ONCE == 0 or done == len(ids):
            report(done, len(ids))
    sink.flush()
