"""`Clago`, the Python interface."""

from collections.abc import Iterable
from os import PathLike
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from clago_stream.errors import ClagoError
from clago_stream.fitting import finalize, fit_graph
from clago_stream.graph.node_table import NodeTable
from clago_stream.graph.read import read_graph
from clago_stream.model.batch import Indices
from clago_stream.model.clag import Clag
from clago_stream.results import Result
from clago_stream.settings import ModelSettings, ResultSettings, SearchSettings
from clago_stream.stream.codec import Decoder


class NotFittedError(ClagoError, ValueError, AttributeError):
    """A result was read before `fit` or `partial_fit`."""


class Clago:
    """Overlapping communities by online cluster aggregation (Kozdoba and Mannor 2015).

    The parameters are the options of `clago run` with the same names.

    >>> triangles = [(1, [2, 3]), (2, [1, 3]), (3, [1, 2]), (4, [5, 6]), (5, [4, 6]), (6, [4, 5])]
    >>> model = Clago(k=2, seed=1).partial_fit(triangles * 5)
    >>> sorted(model.communities_)
    [[1, 2, 3], [4, 5, 6]]
    """

    def __init__(
        self,
        k: int | None = None,
        method: str = "fast",
        seed: int = 0,
        *,
        alpha: float | None = None,
        min_size: int | None = None,
        disjoint: bool = False,
        passes: int | None = None,
        restarts: int | None = None,
        resolution: float = SearchSettings.resolution,
        max_memberships: int = SearchSettings.max_memberships,
        threads: int | None = None,
    ) -> None:
        self.k = k
        self.method = method
        self.seed = seed
        self.alpha = alpha
        self.min_size = min_size
        self.disjoint = disjoint
        self.passes = passes
        self.restarts = restarts
        self.resolution = resolution
        self.max_memberships = max_memberships
        self.threads = threads
        self._model: Clag | None = None
        self._table: NodeTable | None = None
        self._result: Result | None = None

    def fit(self, graph: str | PathLike[str]) -> Self:
        """Find the communities of a graph file, forgetting any earlier fit."""
        settings = ModelSettings(self.k, self.method, self.seed)
        self._result = fit_graph(read_graph(graph), settings, self._search(), self._wanted())
        self._model = self._table = None
        return self

    def partial_fit(self, records: Iterable[Any]) -> Self:
        """Apply (node, neighbours) or (node, neighbours, weights) records, in the order given.

        If one of them is bad, none is applied.
        """
        if self._model is None or self._table is None:
            self._table = NodeTable()
            if self._result is None:
                self._model = Clag(ModelSettings(self.k, self.method, self.seed))
            else:
                self._model = self._result.model()
                self._table.index(self._result.ids.tolist())
        self._model.absorb(Decoder(self._table).decode_records(records).batch)
        self._result = None
        return self

    def _search(self) -> SearchSettings:
        effort = (self.passes, self.restarts, self.resolution, self.max_memberships, self.threads)
        return SearchSettings(*effort)

    def _wanted(self) -> ResultSettings:
        return ResultSettings(self.alpha, self.min_size, self.disjoint)

    def _fitted(self) -> Result:
        if self._result is None:
            if self._model is None or self._table is None:
                raise NotFittedError("this Clago is not fitted yet: call fit or partial_fit first")
            self._result = finalize(self._model, self._table, self._search(), self._wanted())
        return self._result

    @property
    def nodes_(self) -> list[Any]:
        """The node ids, in the order of `labels_` and of the rows of `memberships_`."""
        return list(self._fitted().ids.tolist())

    @property
    def memberships_(self) -> sp.csr_array:
        """Gamma, nodes by communities. Communities are numbered from 0, largest first."""
        return self._fitted().memberships

    @property
    def labels_(self) -> Indices:
        """Each node's strongest community, or -1 if it has none."""
        return self._fitted().labels

    @property
    def communities_(self) -> list[list[Any]]:
        """Each community's node ids."""
        result = self._fitted()
        columns = result.memberships.tocsc()
        members = np.split(result.ids[columns.indices], columns.indptr[1:])
        return [ids.tolist() for ids in members[:-1]]
