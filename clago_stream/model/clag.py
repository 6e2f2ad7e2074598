"""Algorithm 1 of Kozdoba and Mannor (2015): the online CLAG update."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.model.arrays import with_room
from clago_stream.model.batch import Batch, Weights
from clago_stream.model.bounded import BoundedRows
from clago_stream.model.exact import ExactRows
from clago_stream.model.totals import ARCS, CROWDED, NODES, OPEN, RECORDS, UNUSED, Totals
from clago_stream.settings import ModelSettings


class Clag:
    """The parameters p_j and m_j. The result depends on the records' order, never on batching.

    Nodes are numbered in order of first appearance, unless `node_count` gives them all at once.
    """

    def __init__(self, settings: ModelSettings, node_count: int = 0) -> None:
        k = settings.k or 0
        start_sets = np.random.default_rng(settings.seed).permutation(node_count) % max(1, k)
        arrays: dict[str, NDArray[Any]] = {"m": np.zeros(k), "records": np.zeros(1, np.int64)}
        self._adopt(settings, arrays | {"start_sets": start_sets.astype(np.int32)}, rows=None)

    @classmethod
    def from_arrays(cls, settings: ModelSettings, arrays: dict[str, NDArray[Any]]) -> "Clag":
        """Rebuild a model from `to_arrays`. It takes the arrays over."""
        model = cls.__new__(cls)
        model._adopt(settings, arrays, rows=arrays)
        return model

    def _adopt(
        self,
        settings: ModelSettings,
        arrays: dict[str, NDArray[Any]],
        rows: dict[str, NDArray[Any]] | None,
    ) -> None:
        m, start_sets = arrays["m"], arrays["start_sets"]
        growing, records, arcs = (
            settings.k is None,
            arrays["records"][0],
            arrays.get("arcs", [0])[0],
        )
        start_sizes = np.bincount(start_sets[: 0 if growing else None], minlength=len(m))
        tally = [records, arcs, len(start_sets), len(m), np.sum(m == 0), 0, growing, settings.seed]
        self.settings = settings
        self._totals = Totals(
            m, start_sizes.astype(np.int64), start_sets, np.array(tally, np.int64)
        )
        exact = settings.method == "paper"
        self._rows = ExactRows(self._totals, rows) if exact else BoundedRows(self._totals, rows)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The whole state. These may be views, which the next `absorb` changes."""
        return {
            "m": self.m,
            "start_sets": self._totals.start_sets[: self.node_count],
            "records": self._totals.tally[[RECORDS]],
            **({} if self.settings.k else {"arcs": self._totals.tally[[ARCS]]}),
            **self._rows.to_arrays(self.node_count),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        arrays = {name: array.copy() for name, array in self.to_arrays().items()}
        return Clag.from_arrays, (self.settings, arrays)

    @property
    def m(self) -> Weights:
        return self._totals.m[: self._totals.tally[OPEN]]

    @property
    def k(self) -> int:
        return len(self.m)

    @property
    def node_count(self) -> int:
        return int(self._totals.tally[NODES])

    @property
    def records(self) -> int:
        return int(self._totals.tally[RECORDS])

    @property
    def is_crowded(self) -> bool:
        """Whether many records, since loading, joined a community that they share nothing with."""
        return bool(self._totals.tally[CROWDED] > max(10, self.k / 10))

    def absorb(self, batch: Batch) -> None:
        """Give each record, in order, to its best community."""
        node_count = 1 + int(max(batch.nodes.max(initial=-1), batch.neighbours.max(initial=-1)))
        start_sets = with_room(self._totals.start_sets, node_count)
        self._totals = self._totals._replace(start_sets=start_sets)
        if self.settings.k is None:
            room = self.k + len(batch.nodes) + 1
            m, sizes = with_room(self._totals.m, room), with_room(self._totals.start_sizes, room)
            self._totals = self._totals._replace(m=m, start_sizes=sizes)
        self._rows.absorb(self._totals, batch, node_count)

    def counts(self) -> sp.csr_array:
        """n[y, j], nodes by communities. Bounded rows give an estimate of the largest."""
        counts = self._rows.counts(self.node_count, self.k)
        counts.eliminate_zeros()
        counts.sort_indices()
        return counts

    def p(self) -> sp.csr_array:
        """The probability measures p_j, communities by nodes."""
        counts = self.counts()
        if self._totals.tally[UNUSED]:
            start_sets = self._totals.start_sets[: self.node_count]
            nodes = np.flatnonzero(self.m[start_sets] == 0)
            uniform = (np.ones(len(nodes)), (nodes, start_sets[nodes]))
            counts = counts + sp.csr_array(uniform, shape=counts.shape)
        # Exact columns sum to m_j. Bounded ones have lost their tail, so use what they hold.
        counts.data /= counts.sum(axis=0)[counts.indices]
        return counts.T.tocsr()
