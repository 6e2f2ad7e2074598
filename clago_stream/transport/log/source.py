"""Read a log, and follow it while it grows."""

import logging
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from crc32c import crc32c

from clago_stream.errors import InputError
from clago_stream.records.message import Message
from clago_stream.transport.log.errors import explaining
from clago_stream.transport.log.format import (
    END_MARK,
    HEAD_BYTES,
    HEADER_BYTES,
    LogFile,
    message_head,
)
from clago_stream.transport.source import stream_name

logger = logging.getLogger(__name__)

# How often an idle follower looks at the file: too soon to notice, too seldom to cost.
FOLLOW_SECONDS = 0.02


def _position(bookmark: Mapping[str, Any]) -> int:
    return int(bookmark["positions"]["0"])


class LogSource:
    """Reads a log. It has one partition, 0, and its offsets are byte positions."""

    def __init__(self, path: Path | str) -> None:
        self._path = Path(path)
        self.name = f"log {self._path}"
        self.connected = True
        self.problem: str | None = None
        self._lag: int | None = None
        self._file: LogFile | None = None
        self._end: int | None = None
        self._said_waiting = False
        self._go_to(None)

    def seek(self, bookmark: Mapping[str, Any] | None) -> None:
        self._go_to(bookmark)
        with explaining("read", self._path):
            if file := self._current_file():
                self._verify(file, self._start)
                self._measure_lag(file)

    def stop_at(self, bookmark: Mapping[str, Any] | None) -> None:
        with explaining("read", self._path):
            file = self._current_file()
            if file is None:
                state = "is empty" if self._path.exists() else "does not exist"
                raise InputError(f"{self.name} {state}")
            if bookmark is not None:
                self._require_log(bookmark)
                self._verify(file, bookmark)
            self._end = file.size() if bookmark is None else _position(bookmark)
        self._at_tail = False

    def poll(self, timeout: float) -> list[Message]:
        deadline = time.monotonic() + timeout
        while not self.finished():
            with explaining("read", self._path):
                messages = self._read()
            remaining = deadline - time.monotonic()
            if messages or remaining <= 0 or self.finished():
                return messages
            time.sleep(min(FOLLOW_SECONDS, remaining))
        return []

    def finished(self) -> bool:
        return self._end is not None and (self._at_tail or _position(self._place) >= self._end)

    def bookmark(self, last_applied: Mapping[int, Message]) -> dict[str, Any]:
        if 0 not in last_applied:
            return self._start | {"stream_id": self._stream_id}
        if file := self._file:
            # Else a power cut could leave a checkpoint ahead of what a running producer has
            # synced. Read-only file systems refuse the call, and do not need it.
            with suppress(OSError):
                os.fsync(file.descriptor)
        return self._after(last_applied[0])

    def commit(self, bookmark: Mapping[str, Any]) -> None:
        """A log has no group to tell."""

    def lag(self) -> int | None:
        return self._lag

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _go_to(self, bookmark: Mapping[str, Any] | None) -> None:
        if bookmark is None:
            bookmark = {
                "log": self._path.name,
                "stream_id": None,
                "positions": {"0": HEADER_BYTES},
                "last": None,
            }
        self._require_log(bookmark)
        self._start = self._place = dict(bookmark)
        self._stream_id: str | None = bookmark["stream_id"]
        self._at_tail = False

    def _after(self, message: Message) -> dict[str, Any]:
        value = message.value or b""
        return {
            "log": self._path.name,
            "stream_id": self._stream_id,
            "positions": {"0": message.next_offset},
            "last": {"offset": message.offset, "length": len(value), "crc32c": crc32c(value)},
        }

    def _read(self) -> list[Message]:
        file = self._current_file()
        if file is None:
            if not self._said_waiting:
                logger.info("waiting for %s to be written", self.name)
                self._said_waiting = True
            return []
        # The file can be replaced or shortened under a follower as well as between two runs.
        self._verify(file, self._place)
        position = _position(self._place)
        messages = file.messages(position, self._end)
        if messages:
            self._place = self._after(messages[-1])
        elif self._end is not None:
            self._at_tail = True
            logger.warning("%s ends in an unfinished message at byte %d", self.name, position)
        self._measure_lag(file)
        return messages

    def _measure_lag(self, file: LogFile) -> None:
        self._lag = max(0, file.size() - _position(self._place))

    def _current_file(self) -> LogFile | None:
        """The log now at the path, else the one already open, else None if none has begun."""
        with suppress(FileNotFoundError):
            held = self._file
            if held is None or not os.path.samestat(self._path.stat(), os.fstat(held.descriptor)):
                opened = LogFile(self._path, os.O_RDONLY)
                self.close()
                self._file = opened
        if self._file is None:
            return None
        found = self._file.stream_id()
        if self._stream_id is None:
            self._stream_id = found
            return self._file if found else None
        self._require_id(self._stream_id, found)
        return self._file

    def _require_log(self, bookmark: Mapping[str, Any]) -> None:
        if "log" not in bookmark:
            raise InputError(
                f"{self.name} is a different stream: "
                f"the checkpoint was made from {stream_name(bookmark)}"
            )

    def _require_id(self, expected: str | None, found: str | None) -> None:
        if expected is not None and expected != found:
            raise InputError(
                f"{self.name} is a different stream from the one read so far, "
                f"{stream_name(self._start)}: its id is {found or 'missing'}, not {expected}"
            )

    def _verify(self, file: LogFile, bookmark: Mapping[str, Any]) -> None:
        self._require_id(bookmark["stream_id"], self._stream_id)
        position, last = _position(bookmark), bookmark["last"]
        if file.size() < position:
            raise InputError(
                f"{self.name} was shortened: it has {file.size()} bytes, "
                f"and {position} were read before"
            )
        if last and (
            file.read(last["offset"], HEAD_BYTES) != message_head(last["length"], last["crc32c"])
            or file.read(position - len(END_MARK), len(END_MARK)) != END_MARK
        ):
            raise InputError(
                f"{self.name} was rewritten: "
                f"the message at byte {last['offset']} is not the one read before"
            )
