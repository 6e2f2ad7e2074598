"""The decorators that compile kernels, and the notice shown while they compile."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

logger = logging.getLogger(__name__)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's disk cache, without the third of a second that it spends on starting its compiler."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next run some time
            super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Kernels release the GIL, so threads can run them."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    with suppress(RuntimeError):  # a read-only install with no home folder has nowhere to cache
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it.

    It may not allocate arrays. That spares it numba's atomic reference counts on its arguments,
    which cost more than most helpers' own work.
    """
    options = {"error_model": "numpy", "forceinline": True, "_nrt": False, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **options))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    shown = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith("clago_stream"):
            self.shown = True
            logger.info("Compiling kernels for this machine. Later runs reuse them.")

    def on_end(self, compilation: Any) -> None:
        """Nothing to say: the command's own progress follows."""


event.register("numba:compile", _CompileNotice())
