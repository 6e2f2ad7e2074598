"""Temporary files of arrays. They have no name, so they vanish however the process ends."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from clago_stream.errors import ClagoError


class ScratchFile:
    """A one-dimensional array on disk. It is read by copying, so none of it stays resident."""

    def __init__(self, folder: Path, dtype: DTypeLike) -> None:
        self.folder = folder
        self.dtype = np.dtype(dtype)
        self.length = 0
        with self._explaining("write"):
            folder.mkdir(parents=True, exist_ok=True)
            self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115

    def append(self, items: NDArray[Any]) -> None:
        self.write(self.length, items)

    def write(self, first: int, items: NDArray[Any]) -> None:
        rest = np.ascontiguousarray(items, self.dtype).view(np.uint8).data
        place = first * self.dtype.itemsize
        with self._explaining("write"):
            while len(rest):
                done = os.pwrite(self._file.fileno(), rest, place)
                rest, place = rest[done:], place + done
        self.length = max(self.length, first + len(items))

    def read(self, first: int, end: int) -> NDArray[Any]:
        """Items `first` to `end`, cut off at the last one as a slice is. Threads may share this."""
        items = np.empty(max(0, min(end, self.length) - first), self.dtype)
        rest, place = items.view(np.uint8).data, first * self.dtype.itemsize
        with self._explaining("read"):
            while len(rest):
                if not (done := os.preadv(self._file.fileno(), [rest], place)):
                    raise OSError("a file ends early")
                rest, place = rest[done:], place + done
        return items

    def close(self) -> None:
        self._file.close()

    @contextmanager
    def _explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise ClagoError(f"cannot {verb} temporary files in {self.folder}: {cause}") from error
