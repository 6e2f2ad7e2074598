"""The caller's node ids, for a model that numbers its nodes."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.ids import id_array, places_in
from clago_stream.model.batch import Indices
from clago_stream.records.decoder import Decoded, Decoder
from clago_stream.records.node_table import NodeTable
from clago_stream.records.plain import as_list, fields


class Names:
    """`table` numbers the nodes. If it cannot hold their ids, such as tuples, it holds aliases."""

    def __init__(self, ids: NDArray[Any]) -> None:
        self.table = NodeTable()
        self._aliases: dict[Any, int] | None = None
        with suppress(InputError):
            self.table.index(ids)
        if len(self.table) < len(ids):
            self._aliases = {node_id: node for node, node_id in enumerate(ids.tolist())}
            self.table = NodeTable()
            self.table.index(np.arange(len(ids)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Names, (self.ids(),)  # the table's look-up arrays take megabytes even when empty

    def ids(self) -> NDArray[Any]:
        return self.table.ids() if self._aliases is None else id_array(self._aliases)

    def find(self, ids: Sequence[Any]) -> Indices:
        """Each id's node, or -1 if it is unknown."""
        if self._aliases is None:
            return self.table.find(ids)
        return places_in(self._aliases, ids, adding=False)

    def decode(self, records: Iterable[Any]) -> Decoded:
        """Number the records' ids. A bad record raises InputError, and no id is added."""
        if self._aliases is None:
            return Decoder(self.table).decode_records(records)
        try:
            return Decoder(self.table).decode_records(_aliased(self._aliases, records))
        finally:
            while len(self._aliases) > len(self.table):
                self._aliases.popitem()


def _aliased(aliases: dict[Any, int], records: Iterable[Any]) -> Iterable[Any]:
    for number, record in enumerate(records, 1):
        try:
            node, neighbours, weights = fields(record)
            ids = [node, *as_list("neighbours", neighbours)]
            node, *neighbours = places_in(aliases, ids, adding=True).tolist()
        except InputError as error:
            raise InputError(f"record {number}: {error}") from None
        yield (node, neighbours) if weights is None else (node, neighbours, weights)
