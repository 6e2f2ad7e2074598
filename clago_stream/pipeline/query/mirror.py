"""Hands each settling from the applying thread to the threads that answer, without a wait."""

from collections import deque
from collections.abc import Callable
from threading import Lock

import numpy as np

from clago_stream.errors import Unavailable
from clago_stream.live.tracker import Tracker, Update
from clago_stream.model.adjacency import take
from clago_stream.model.batch import UNWEIGHTED, Batch
from clago_stream.model.weight_scale import RAW
from clago_stream.pipeline.query.view import Answer, Change, View
from clago_stream.records.node_table import NodeTable


class Mirror:
    """Changes queue up, and whoever holds the lock applies them. The stream only ever tries it."""

    def __init__(self) -> None:
        self._changes: deque[Change] = deque()
        self._lock = Lock()
        # Under the lock:
        self._view: View | None = None
        self._version = 0
        self._time: float | None = None
        # The applying thread's own:
        self._table: NodeTable | None = None  # whose numbering the queued changes are in
        self._scale = RAW
        self._named = 0  # nodes whose ids have been passed on

    def observe(self, tracker: Tracker, update: Update | None) -> None:
        """A live engine's observer."""
        if update is None:
            self._table = None
            if tracker.unsettled:  # its communities are behind its graph until it first settles
                return
        change = self._change(tracker, update)
        self._changes.append(change)
        if self._lock.acquire(blocking=False):
            try:
                self._catch_up()
            finally:
                self._lock.release()

    def ask(self, question: Callable[[View], Answer | None]) -> Answer | None:
        """Answer as of the latest settling, and say which that is."""
        with self._lock:
            self._catch_up()
            if self._view is None:
                raise Unavailable("the communities are not settled yet")
            answer = question(self._view)
            return answer and answer | {"version": self._version, "time": self._time}

    def _change(self, tracker: Tracker, update: Update | None) -> Change:
        graph, table = tracker.graph, tracker.graph.table
        # A new table means that the tracker has renumbered its nodes, and copied its graph too.
        whole = update is None or table is not self._table or tracker.weight_scale != self._scale
        if update is None or whole:
            self._table, self._named, self._scale = table, 0, tracker.weight_scale
            touched, removed = np.arange(graph.size, dtype=np.int32), np.zeros(0, np.int32)
            ids, gamma, communities = tracker.memberships()
        else:
            touched, removed = tracker.touched, table.find(update.removed)
            ids, gamma, communities = update.changed
        new_ids = table.ids(np.arange(self._named, graph.size, dtype=np.int32))
        self._named = graph.size
        rows = gamma.indptr.astype(np.int64), communities[gamma.indices].astype(np.int32)
        memberships = Batch(table.find(ids), *rows, UNWEIGHTED)
        time = graph.clock if graph.clock > -np.inf else None
        edges = self._scale.of_batch(take(graph.adjacency(), touched))
        return Change(whole, new_ids, edges, memberships, removed, time)

    def _catch_up(self) -> None:
        for _ in range(len(self._changes)):  # not those that come meanwhile, which may never end
            change = self._changes.popleft()
            if change.whole or self._view is None:
                self._view = View()
            self._view.apply(change)
            self._version, self._time = self._version + 1, change.time
