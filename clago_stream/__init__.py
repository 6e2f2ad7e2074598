"""Overlapping community detection for graphs that arrive as a stream.

The names in `__all__` are the public Python interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from clago_stream.errors import ClagoError, InputError

if TYPE_CHECKING:
    from clago_stream.api.clago import Clago
    from clago_stream.api.live import LiveClago, track
    from clago_stream.api.load import load

__all__ = ["Clago", "ClagoError", "InputError", "LiveClago", "load", "track"]

# Imported on first use: numba would otherwise slow down every `clago --help`.
_HOMES = {
    "Clago": "clago_stream.api.clago",
    "LiveClago": "clago_stream.api.live",
    "track": "clago_stream.api.live",
    "load": "clago_stream.api.load",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
