"""A journal on the disk: numbered segments, each an embedded log with an entry for each poll."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from clago_stream import atomic
from clago_stream.errors import ClagoError, InputError
from clago_stream.records.message import Message
from clago_stream.transport.log.format import HEADER_BYTES, LogFile
from clago_stream.transport.log.sink import LogSink

Positions = dict[str, int]  # each partition, as text, and its next offset


class Entry(NamedTuple):
    """`before` and `after` are the journal's positions. `bookmark` is the source's, after it."""

    before: Positions
    after: Positions
    bookmark: dict[str, Any] | None
    messages: list[Any]  # the fields of each


def covers(positions: Mapping[str, int], others: Mapping[str, int]) -> bool:
    return all(positions.get(partition, 0) >= offset for partition, offset in others.items())


def _entries(path: Path) -> Iterator[Entry]:
    """A torn last entry was never handed on, and is left out."""
    try:
        with closing(LogFile(path, os.O_RDONLY)) as file:
            position = HEADER_BYTES
            # A power cut can leave a new file all zeros.
            if any(file.read(0, HEADER_BYTES)) and file.stream_id():
                while found := file.messages(position):
                    position = found[-1].next_offset
                    yield from (Entry(*msgpack.unpackb(each.value)) for each in found)
    except InputError as error:
        raise InputError(
            f"{error}. Remove {path.parent} to go on from the checkpoint; "
            "a repeated seq may then hold another entry"
        ) from error
    except OSError as error:
        raise ClagoError(f"cannot read journal {path}: {atomic.reason(error)}") from error


class Segments:
    """One thread reads and appends. Another may prune."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.start: Positions = {}  # where the oldest entry begins
        self.end: Positions = {}
        self.bookmark: dict[str, Any] | None = None  # the source's, at the end
        self._ends: dict[Path, Positions] = {}  # oldest first
        self._open: tuple[Path, LogSink] | None = None
        self._paths = sorted(folder.glob("[0-9]" * 10 + ".log"))
        self._number = int(self._paths[-1].stem) if self._paths else 0

    def survey(self) -> None:
        """Read what earlier runs left, before anything is appended."""
        for path in self._paths:
            for entry in _entries(path):
                self.start = self.start if self.end else entry.before
                self.end, self.bookmark = entry.after, entry.bookmark or self.bookmark
            self._ends[path] = self.end

    def beyond(self, positions: Positions) -> Iterator[list[Message]]:
        """Each poll's messages from these positions on."""
        for path in [path for path, end in self._ends.items() if not covers(positions, end)]:
            for entry in _entries(path):
                messages = map(Message._make, entry.messages)
                if kept := [m for m in messages if m.offset >= positions.get(str(m.partition), 0)]:
                    yield kept

    def append(self, entry: Entry) -> None:
        """Return once it is on the disk."""
        if self._open is None:
            self._number += 1
            path = self.folder / f"{self._number:010d}.log"
            self._open = path, LogSink(path)
            atomic.sync(self.folder.parent)
        path, sink = self._open
        self._ends[path] = entry.after
        sink.send(msgpack.packb(entry))
        sink.sync()

    def close(self) -> None:
        """The next entry begins a new segment."""
        was_open, self._open = self._open, None
        if was_open is not None:
            was_open[1].close()

    def prune(self, positions: Positions) -> None:
        """Remove the segments that hold nothing from these positions on."""
        for path, end in self._ends.copy().items():
            if not covers(positions, end):
                return
            with suppress(OSError):  # the next start tries again
                path.unlink()
            del self._ends[path]

    def clear(self) -> None:
        for path in self._paths:
            path.unlink()
        self.start, self.end, self.bookmark, self._ends = {}, {}, None, {}
