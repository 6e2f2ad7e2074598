"""The bytes of the embedded log, and how a torn tail is told from damage. See docs/log.md."""

import os
import stat
import struct
import uuid
from pathlib import Path

from crc32c import crc32c

from clago_stream.errors import InputError
from clago_stream.records.message import Message

MAGIC = b"CLAGOLOG"
FORMAT_VERSION = 1
_HEADER = struct.Struct("<8sI16s")  # magic, format version, stream id
_HEAD = struct.Struct("<II")  # the value's length and checksum
_SEALED_HEAD = struct.Struct("<III")  # the same, then their own checksum
_CHECKSUM = struct.Struct("<I")
HEADER_BYTES = _HEADER.size + _CHECKSUM.size
HEAD_BYTES = _SEALED_HEAD.size
# Never zero, so a damaged message whose value ends in zeros cannot pass for a zero-filled tail.
END_MARK = b"\n"

# One read must return a whole message, and Linux returns just under 2 GiB at most.
MAX_VALUE_BYTES = 1 << 30
# Large enough that the calls cost nothing, small enough to leave memory flat.
READ_BYTES = 4 << 20


def _seal(fields: bytes) -> bytes:
    return fields + _CHECKSUM.pack(crc32c(fields))


def new_header() -> bytes:
    return _seal(_HEADER.pack(MAGIC, FORMAT_VERSION, uuid.uuid4().bytes))


def message_head(length: int, checksum: int) -> bytes:
    return _seal(_HEAD.pack(length, checksum))


class LogFile:
    """An open log. It keeps no position and no bytes, since the tail may be rewritten."""

    def __init__(self, path: Path, flags: int) -> None:
        self.path = path
        # Without O_NONBLOCK, opening a named pipe would hang before it could be refused.
        self.descriptor = os.open(path, flags | os.O_NONBLOCK, 0o666)
        if not stat.S_ISREG(os.fstat(self.descriptor).st_mode):
            self.close()
            raise InputError(f"{path} is not a clago log: it is not a regular file")

    def close(self) -> None:
        os.close(self.descriptor)

    def size(self) -> int:
        return os.fstat(self.descriptor).st_size

    def read(self, position: int, count: int) -> bytes:
        return os.pread(self.descriptor, count, position)

    def stream_id(self) -> str | None:
        """Check the header and return its id, or None if no producer has written it yet."""
        header = self.read(0, HEADER_BYTES)
        if header and not header.startswith(MAGIC):
            raise InputError(f"{self.path} is not a clago log (`clago produce` writes one)")
        if len(header) < HEADER_BYTES:
            return None
        if header != _seal(header[: _HEADER.size]):
            raise self.damage(0, "the header fails its checksum")
        _, version, stream_id = _HEADER.unpack_from(header)
        if version != FORMAT_VERSION:
            raise InputError(
                f"log {self.path} has format version {version}, "
                f"and this release reads version {FORMAT_VERSION}"
            )
        return bytes(stream_id).hex()

    def messages(self, position: int, end: int | None = None) -> list[Message]:
        """Return the next few megabytes of whole messages: none at the end or at a torn tail."""
        # A producer may replace a torn tail between two of our reads, so damage must show twice.
        for _ in range(2):
            limit = self.size() if end is None else end
            block = self.read(position, max(0, min(READ_BYTES, limit - position)))
            length = _length(block, 0)
            extent = HEAD_BYTES if length is None else HEAD_BYTES + length + len(END_MARK)
            if position + extent > limit:
                return []
            if extent > len(block):
                block = self.read(position, extent)
            found = _whole_messages(block, position)
            # A head or a message whose last byte never reached the disk was being written.
            if found or self._only_zeros_from(position + extent - 1):
                return found
        raise self.damage(position, "the message there fails its checksum")

    def damage(self, position: int, reason: str) -> InputError:
        return InputError(f"log {self.path} is damaged at byte {position}: {reason}")

    def _only_zeros_from(self, position: int) -> bool:
        while block := self.read(position, READ_BYTES):
            if block != bytes(len(block)):
                return False
            position += len(block)
        return True


def _length(block: bytes, start: int) -> int | None:
    """The length that the head at `start` gives, or None if the head is cut short or wrong."""
    if start + HEAD_BYTES > len(block):
        return None
    length, _, seal = _SEALED_HEAD.unpack_from(block, start)
    sound = seal == crc32c(block[start : start + _HEAD.size]) and length <= MAX_VALUE_BYTES
    return int(length) if sound else None


def _whole_messages(block: bytes, position: int) -> list[Message]:
    """The sound messages that `block`, read at `position`, starts with. Values are views of it."""
    # One loop with no call of our own, since a log may hold millions of small messages.
    view, read_head, new = memoryview(block), _SEALED_HEAD.unpack_from, tuple.__new__
    found, start, last, sealed = [], 0, len(block) - HEAD_BYTES, _HEAD.size
    while start <= last:
        length, checksum, seal = read_head(block, start)
        mark = start + HEAD_BYTES + length
        value, following = view[start + HEAD_BYTES : mark], mark + len(END_MARK)
        is_whole = block[mark:following] == END_MARK and length <= MAX_VALUE_BYTES
        if (
            not is_whole
            or crc32c(block[start : start + sealed]) != seal
            or crc32c(value) != checksum
        ):
            break
        found.append(new(Message, (0, position + start, position + following, None, value, None)))
        start = following
    return found
