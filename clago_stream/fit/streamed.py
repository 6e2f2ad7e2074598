"""What records leave behind: CLAG's parameters, the node ids and a summary for each node."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import prefixed, section
from clago_stream.model.batch import Batch
from clago_stream.model.clag import Clag
from clago_stream.model.sampling import sample
from clago_stream.model.summaries import Arrivals, Packed, Stamps, Summaries
from clago_stream.records.keys import NodeKeys
from clago_stream.records.node_table import NodeTable
from clago_stream.settings import ModelSettings

_MODEL, _NODES, _SUMMARIES = "model/", "nodes/", "summaries/"


class Snapshot(NamedTuple):
    """All that a result is made from.

    The first `unsummarised` nodes were counted before summaries were kept, as in format 1.
    """

    model: Clag
    table: NodeTable
    summaries: Packed
    summary_size: int = 0
    unsummarised: int = 0
    began_in_format_1: bool = False

    @classmethod
    def restore(cls, settings: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Self:
        """From `Learner`'s arrays, which it takes over."""
        chosen = ModelSettings(settings["k"], settings["method"], settings["seed"])
        model = Clag.from_arrays(chosen, section(_MODEL, arrays))
        table = NodeTable.from_arrays(section(_NODES, arrays))
        size = settings.get("summary_size")
        if not size:
            return cls(model, table, Packed.empty(len(table)), 0, len(table), size is None)
        summaries = Packed.from_arrays(section(_SUMMARIES, arrays))
        if len(summaries.stamps) != len(table):
            raise ValueError("its summaries are not those of its nodes")
        older = int(arrays["unsummarised"][0])
        return cls(model, table, summaries, size, older, older > 0)


def _with_both_ends(batch: Batch, is_edge: NDArray[np.bool_]) -> Batch:
    """To CLAG an edge is a record that lists its two ends, so each gains its degree in counts."""
    edges = is_edge & (np.diff(batch.starts) > 0)
    places = batch.starts[:-1][edges]
    weights = (
        np.insert(batch.weights, places, batch.weights[places])
        if len(batch.weights)
        else batch.weights
    )
    neighbours = np.insert(batch.neighbours, places, batch.nodes[edges])
    return Batch(batch.nodes, batch.starts + np.append(0, np.cumsum(edges)), neighbours, weights)


class Learner:
    """Takes records. `sample` and `table_arrays` may run ahead of the rest, on another thread."""

    def __init__(self, start: Snapshot, summary_size: int) -> None:
        self.model, self.table, self.summary_size = start.model, start.table, summary_size
        self._summaries = Summaries(summary_size, start.summaries) if summary_size else None
        self._unsummarised = start.unsummarised
        self._keys = NodeKeys(self.table, self.model.settings.seed)

    @classmethod
    def new(cls, model: Clag, table: NodeTable, summary_size: int) -> Self:
        return cls(Snapshot(model, table, Packed.empty()), summary_size)

    def sample(self, batch: Batch, stamps: Stamps, is_edge: NDArray[np.bool_]) -> Arrivals | None:
        if self._summaries is None:
            return None
        keys = self._keys.current()
        return Arrivals(sample(batch, keys, self.summary_size), stamps, is_edge, keys)

    def absorb(self, batch: Batch, arrivals: Arrivals | None) -> None:
        has_edges = arrivals is not None and arrivals.is_edge.any()
        self.model.absorb(
            _with_both_ends(batch, arrivals.is_edge) if arrivals and has_edges else batch
        )
        if self._summaries is not None and arrivals is not None:
            self._summaries.take(arrivals, self.model.node_count)

    def snapshot(self) -> Snapshot:
        """It shares the model and the table."""
        summaries = self._summaries.packed() if self._summaries else Packed.empty(len(self.table))
        return Snapshot(self.model, self.table, summaries, self.summary_size, self._unsummarised)

    def table_arrays(self) -> dict[str, NDArray[Any]]:
        return prefixed(_NODES, self.table.to_arrays())

    def model_arrays(self) -> dict[str, NDArray[Any]]:
        """Copies of all but the table."""
        arrays = {_MODEL + name: array.copy() for name, array in self.model.to_arrays().items()}
        if self._summaries is not None:
            arrays |= prefixed(_SUMMARIES, self._summaries.packed()._asdict())
            arrays["unsummarised"] = np.array([self._unsummarised])
        return arrays
