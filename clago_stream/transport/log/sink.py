"""Append to a log."""

import fcntl
import logging
import os
from contextlib import suppress
from pathlib import Path

from crc32c import crc32c

from clago_stream.atomic import sync
from clago_stream.errors import ClagoError, InputError
from clago_stream.transport.log.errors import explaining
from clago_stream.transport.log.format import (
    END_MARK,
    HEADER_BYTES,
    MAX_VALUE_BYTES,
    LogFile,
    message_head,
    new_header,
)

logger = logging.getLogger(__name__)


class LogSink:
    """Appends to a log, creating it if need be. Other producers wait until it is closed."""

    def __init__(self, path: Path | str) -> None:
        self._path = Path(path)
        self.name = f"log {self._path}"
        self._end = 0
        with explaining("write", self._path):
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
        with explaining("write", self._path):
            self._append(b"".join((message_head(len(value), crc32c(value)), value, END_MARK)))

    def send_to(self, partition: int, value: bytes) -> None:
        """A log has one partition."""
        self.send(value)

    def send_keyed(self, key: bytes, value: bytes) -> None:
        """A log keeps everything in order, and holds no keys."""
        self.send(value)

    def sync(self) -> None:
        """Make the messages sent so far durable."""
        with explaining("write", self._path):
            os.fsync(self._file.descriptor)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        with explaining("write", self._path):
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
