"""The decorators that compile kernels, and the notice shown while they compile."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.types.misc import unliteral

from clago_stream.model import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_under_way = threading.Lock()

logger = logging.getLogger(__name__)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's disk cache, without the third of a second that it spends on starting its compiler."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next run some time
            super().save_overload(signature, compiled)

    def holds(self, signature: Any, context: Any) -> bool:
        return self._index_key(signature, context.codegen()) in self._cache_file._load_index()


@cache
def _announce() -> None:
    logger.info("Compiling kernels for this machine. Later runs reuse them.")


@contextmanager
def _compiling(function: Callable[..., Any]) -> Iterator[None]:
    """Processes take turns by source file, so the second finds the kernel in the cache."""
    _announce()
    with ExitStack() as stack:
        stack.enter_context(_under_way)
        compiling.tell(True)
        stack.callback(compiling.tell, False)
        with suppress(ImportError, OSError):  # without the lock, work is only done twice
            import fcntl

            source = stack.enter_context(Path(function.__code__.co_filename).open("rb"))
            fcntl.flock(source, fcntl.LOCK_EX)
        yield


def _cached(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS, **options)
    on_disk, load_or_compile = None, dispatcher.compile
    with suppress(RuntimeError):  # a read-only install with no home folder has nowhere to cache
        dispatcher._cache = on_disk = _Cache(function)

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock:
            is_ready = signature in dispatcher.overloads or (
                on_disk is not None and on_disk.holds(signature, dispatcher.targetctx)
            )
            # A kernel that another calls takes no second turn, which could wait for the first.
            with nullcontext() if is_ready or _under_way.locked() else _compiling(function):
                return load_or_compile(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Kernels release the GIL, so threads can run them.

    It may neither allocate nor return arrays. That spares it numba's reference counts, which are
    most of the code to compile where arguments are tuples of arrays.
    """
    return _cached(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """As `kernel`, for one that makes or returns arrays."""
    return _cached(function)


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it. It may not allocate arrays."""
    helper = numba.njit(function, no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)
    template = helper.get_call_template
    # Else a constant argument, or a variable's first value, would get a version of its own.
    helper.get_call_template = lambda given, named: template(tuple(map(unliteral, given)), named)
    return cast(Function, helper)


def cache_folder() -> Path | None:
    """A folder that holds the kernels' caches, or None if none can be written."""
    try:
        own = Path(_Cache(cache_folder).cache_path)
    except RuntimeError:
        return None
    return own.parents[1] if own.name == "__pycache__" else own.parent
