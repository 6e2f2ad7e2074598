"""The decorators that compile kernels, and the notice shown while they compile."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

logger = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Kernels release the GIL, so threads can run them."""
    try:
        compiled = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # a read-only install with no home folder has nowhere to cache
        compiled = numba.njit(function, nogil=True, error_model="numpy")
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it.

    It may not allocate arrays. That spares it numba's atomic reference counts on its arguments,
    which cost more than most helpers' own work.
    """
    options = {"error_model": "numpy", "forceinline": True, "_nrt": False}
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
