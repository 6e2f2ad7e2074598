"""Threads for kernels, which release the GIL, and cutting work into pieces for them."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")
Done = TypeVar("Done")

# Longer scratch space is given back once little of it is used, as communities become few.
_KEPT_LENGTH = 2**20


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


class Threads:
    """A pool whose threads each keep their own scratch space. None asks for one a core."""

    def __init__(self, count: int | None) -> None:
        self.count = count or usable_cores()
        self._pool = ThreadPoolExecutor(self.count - 1, "kernel") if self.count > 1 else None
        self._own = threading.local()

    def map(self, work: Callable[[Item], Done], items: Sequence[Item]) -> list[Done]:
        """The caller works too, and each thread takes the next item: a wake-up is paid for once."""
        if self._pool is None or len(items) < 2:
            return list(map(work, items))
        waiting = deque(enumerate(items))
        done: dict[int, Done] = {}

        def drain() -> None:
            try:
                while (taken := _next_of(waiting)) is not None:
                    done[taken[0]] = work(taken[1])
            finally:
                waiting.clear()

        helpers = [self._pool.submit(drain) for _ in range(min(self.count, len(items)) - 1)]
        try:
            drain()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        return [done[place] for place in range(len(items))]

    def beside(self, work: Callable[[], Done]) -> Callable[[], Done]:
        """Start the work on another thread, if there is one. The result's call collects it."""
        if self._pool is None:
            return work
        started = self._pool.submit(work)
        return lambda: work() if started.cancel() else started.result()

    def zeros(self, name: str, length: int, dtype: type) -> NDArray[Any]:
        """This thread's array of that name. Whoever relies on zeros leaves zeros."""
        array: NDArray[Any] | None = getattr(self._own, name, None)
        if array is None or not length <= len(array) <= max(8 * length, _KEPT_LENGTH):
            array = np.zeros(2 * length, dtype)
            setattr(self._own, name, array)
        return array

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def cuts(loads: NDArray[Any], load: int) -> NDArray[np.int64]:
    """Where to cut a running total, from its first place to its last, into pieces of `load`."""
    inner = np.searchsorted(loads, np.arange(load, loads[-1], load))
    return np.unique(np.concatenate(([0], inner, [len(loads) - 1])))
