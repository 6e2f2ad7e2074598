"""The embedded transport: one append-only file that can be followed while it grows."""

import fcntl
import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from crc32c import crc32c

from clago_stream.atomic import sync
from clago_stream.errors import ClagoError, InputError
from clago_stream.stream.log_format import (
    END_MARK,
    HEAD_BYTES,
    HEADER_BYTES,
    MAX_VALUE_BYTES,
    LogFile,
    message_head,
    new_header,
)
from clago_stream.stream.source import Message, stream_name

logger = logging.getLogger(__name__)

# How often an idle follower looks at the file: too soon to notice, too seldom to cost.
FOLLOW_SECONDS = 0.02

_WRONG_PATH = (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError)


@contextmanager
def _explaining(verb: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kind = InputError if isinstance(error, (*_WRONG_PATH, PermissionError)) else ClagoError
        raise kind(f"cannot {verb} log {path}: {error.strerror or error}") from error


def _position(bookmark: Mapping[str, Any]) -> int:
    return int(bookmark["positions"]["0"])


class LogSource:
    """Reads a log. It has one partition, 0, and its offsets are byte positions."""

    def __init__(self, path: Path | str) -> None:
        self._path = Path(path)
        self.name = f"log {self._path}"
        self.connected = True
        self._lag: int | None = None
        self._file: LogFile | None = None
        self._end: int | None = None
        self._said_waiting = False
        self._go_to(None)

    def seek(self, bookmark: Mapping[str, Any] | None) -> None:
        self._go_to(bookmark)
        with _explaining("read", self._path):
            if file := self._current_file():
                self._verify(file, self._start)
                self._measure_lag(file)

    def stop_at(self, bookmark: Mapping[str, Any] | None) -> None:
        with _explaining("read", self._path):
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
            with _explaining("read", self._path):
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


class LogSink:
    """Appends to a log, creating it if need be. Other producers wait until it is closed."""

    def __init__(self, path: Path | str) -> None:
        self._path = Path(path)
        self.name = f"log {self._path}"
        self._end = 0
        with _explaining("write", self._path):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = LogFile(self._path, os.O_RDWR | os.O_CREAT | os.O_APPEND)
            try:
                self._lock()
                if self._file.stream_id() is None:
                    self._begin()
                else:
                    self._cut_torn_tail()
            except BaseException:
                self._file.close()
                raise
        self._closed = False

    def send(self, value: bytes, same_partition: bool = False) -> None:
        if self._closed:
            raise ClagoError(f"cannot write {self.name}: it is closed")
        if len(value) > MAX_VALUE_BYTES:
            raise InputError(f"a message of {len(value)} bytes is too large for {self.name}")
        with _explaining("write", self._path):
            self._append(b"".join((message_head(len(value), crc32c(value)), value, END_MARK)))

    def sync(self) -> None:
        """Make the messages sent so far durable."""
        with _explaining("write", self._path):
            os.fsync(self._file.descriptor)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        with _explaining("write", self._path):
            try:
                os.fsync(self._file.descriptor)
            finally:
                self._file.close()

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            logger.info("waiting for another producer to finish with %s", self.name)
            fcntl.flock(self._file.descriptor, fcntl.LOCK_EX)

    def _begin(self) -> None:
        os.ftruncate(self._file.descriptor, 0)
        self._append(new_header())
        os.fsync(self._file.descriptor)
        sync(self._path.parent)

    def _cut_torn_tail(self) -> None:
        self._end = HEADER_BYTES
        while messages := self._file.messages(self._end):
            self._end = messages[-1].next_offset
        if torn := self._file.size() - self._end:
            logger.warning("cut an unfinished message of %d bytes off %s", torn, self.name)
            os.ftruncate(self._file.descriptor, self._end)
            os.fsync(self._file.descriptor)

    def _append(self, data: bytes) -> None:
        """Write all of `data` or, as on a full disk, none of it."""
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[os.write(self._file.descriptor, rest) :]
        except BaseException:
            with suppress(OSError):
                os.ftruncate(self._file.descriptor, self._end)
            raise
        self._end += len(data)
