"""An earlier result: a start for the next fit, and the ids that its communities hand on."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.fit.results import Result
from clago_stream.graph.ids import places_in
from clago_stream.live.identity import succession
from clago_stream.model.batch import Indices
from clago_stream.output.memberships import read_memberships, read_next_id
from clago_stream.records.node_table import NodeTable, integer_value


def _rows(matrix: sp.csr_array, places: NDArray[Any]) -> sp.csr_array:
    """Place -1 gives an empty row."""
    return sp.vstack([matrix, sp.csr_array((1, matrix.shape[1]))], format="csr")[places]


class Previous:
    def __init__(self, ids: list[Any], by_id: sp.csr_array, next_id: int = 0) -> None:
        """`by_id` has a column for each community id. Ids below `next_id` have been used."""
        self._ids = ids
        self._community_ids, columns = np.unique(by_id.indices, return_inverse=True)
        shape = (len(ids), len(self._community_ids))
        self._gamma = sp.csr_array((by_id.data, columns, by_id.indptr), shape=shape)
        self._next_id = max(next_id, int(self._community_ids.max(initial=-1)) + 1)
        self._placed: tuple[NDArray[Any], Indices] | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        """From a result folder, or its `memberships.csv`."""
        if not (path.is_file() or (path / "memberships.csv").is_file()):
            raise InputError(
                f"--previous {path} is not a result: it has no memberships.csv. "
                "Leave the flag out for the first run"
            )
        return cls(*read_memberships(path), read_next_id(path))

    def rows_for(self, ids: NDArray[Any]) -> sp.csr_array:
        """Its gamma for these nodes. A node that is new gets an empty row."""
        return _rows(self._gamma, self._places(ids))

    def hand_on(self, result: Result) -> Result:
        """Give the result's communities their ids, and say what happened in between."""
        places = self._places(result.ids)
        gone = np.setdiff1d(np.arange(len(self._ids)), places)
        before = _rows(self._gamma, np.append(places, gone))
        central = result.memberships.astype(np.float64)
        if result.degrees is not None:
            central.data *= np.repeat(result.degrees, np.diff(central.indptr))
        after = _rows(central, np.append(np.arange(len(places)), np.full(len(gone), -1)))

        def names(nodes: Indices) -> NDArray[Any]:
            found, here = np.empty(len(nodes), object), nodes < len(places)
            found[here] = result.ids[nodes[here]]
            for place in np.flatnonzero(~here).tolist():
                found[place] = self._as_in(result, self._ids[gone[nodes[place] - len(places)]])
            return found

        ids, events, next_id = succession(before, self._community_ids, after, self._next_id, names)
        summary = result.summary | {
            "community_ids": ids.tolist(),
            "next_id": next_id,
            "kept_ids": int(np.isin(ids, self._community_ids).sum()),
            "events": dict(Counter(event["event"] for event in events)),
        }
        return replace(result, summary=summary, community_ids=ids, events=events)

    @staticmethod
    def _as_in(result: Result, node: Any) -> Any:
        """A file holds ids as text. Among integers, one that has left is an integer too."""
        is_text = isinstance(node, str) and result.ids.dtype.kind == "i"
        number = integer_value(node) if is_text else None
        return node if number is None else number

    def _places(self, ids: NDArray[Any]) -> Indices:
        if self._placed is None or self._placed[0] is not ids:
            self._placed = ids, self._find(ids)
        return self._placed[1]

    def _find(self, ids: NDArray[Any]) -> Indices:
        table = NodeTable()
        with suppress(InputError):
            table.index(self._ids)
        places = None
        if len(table) == len(self._ids):
            with suppress(InputError):
                places = table.find(ids)
        if places is None:  # ids that no file can hold, such as tuples
            known = {node: place for place, node in enumerate(self._ids)}
            places = places_in(known, ids.tolist(), adding=False)
        if len(self._ids) and len(ids) and places.max() < 0:
            raise InputError("the previous result and this graph have no node in common")
        return places


def succeeding(previous: Previous | None, result: Result) -> Result:
    return result if previous is None else previous.hand_on(result)
