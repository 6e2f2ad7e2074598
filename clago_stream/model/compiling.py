"""Who is told when kernels compile. It is apart from `jit`, whose import of numba is slow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with True when a kernel begins to compile, and with False when it is ready.
Watcher = Callable[[bool], None]

_watchers: list[Watcher] = []


def tell(is_compiling: bool) -> None:
    for watcher in _watchers:
        watcher(is_compiling)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)
