"""Where a consumer puts what it emits, in step with its checkpoints. See docs/checkpoints.md."""

import json
import mmap
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypedDict

from clago_stream import atomic
from clago_stream.errors import ClagoError, InputError
from clago_stream.records.parts import PART_BYTES
from clago_stream.transport.address import Address
from clago_stream.transport.follower import Follower

if TYPE_CHECKING:
    from clago_stream.transport.kafka.sink import KafkaSink

ID_HEADER = "clago-id"
SEQ_HEADER = "seq"

Entry = Mapping[str, Any]
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Mark(TypedDict):
    """What a checkpoint records of an outbox: whose entries they are, and how many it covers."""

    owner: str
    length: int


class Outbox(ABC):
    """Numbers its entries OWNER-0, OWNER-1 and so on. Only the applying thread may use it.

    If `sequenced`, each entry holds its bare number as "seq", and a file is the owner's alone.
    """

    name: str
    entry_bytes: int  # the most JSON that one entry should take

    def __init__(self, mark: Mark, sequenced: bool) -> None:
        self._sequenced = sequenced
        self._owner, self._length = mark["owner"], mark["length"]

    def add(self, entry: Entry, key: bytes | None = None) -> None:
        """Emit a JSON object without "id" or "seq". The key goes to a topic, not to a file."""
        self._put(self._next_number(), key, entry, removed=False)

    def remove(self, entry: Entry, key: bytes) -> None:
        """Withdraw a key: a topic gets a tombstone, and a file gets `entry`."""
        self._put(self._next_number(), key, entry, removed=True)

    def seal(self) -> Mark:
        """Make every entry durable, or raise ClagoError. A checkpoint may then hold the mark."""
        self._sync()
        return Mark(owner=self._owner, length=self._length)

    @abstractmethod
    def connect(self, follower: Follower | None) -> None:
        """Get ready for entries. A follower outwaits its brokers, here and from now on."""

    @abstractmethod
    def flush(self) -> None:
        """Let readers see the entries soon, without waiting for a disk or a broker."""

    @abstractmethod
    def close(self) -> None:
        """Never fails: whatever is not sealed is emitted again by the next run."""

    @abstractmethod
    def _put(self, number: int, key: bytes | None, entry: Entry, removed: bool) -> None: ...

    @abstractmethod
    def _sync(self) -> None: ...

    def _next_number(self) -> int:
        self._length += 1
        return self._length - 1

    def _id(self, number: int) -> str:
        return f"{self._owner}-{number}"


OpenOutbox = Callable[[Mark], Outbox]


class FileOutbox(Outbox):
    """JSON Lines. Opening it cuts off the entries that the mark does not cover.

    They are known by their ids and not by a byte count, which would be wrong for a file that was
    rotated, edited or replaced.
    """

    entry_bytes = 64 << 20  # a line is built in memory, and must be read whole

    def __init__(self, path: Path, mark: Mark, sequenced: bool = False) -> None:
        super().__init__(mark, sequenced)
        self.name = str(path)
        self._path = path
        self._file: BinaryIO | None = None
        self._prefix = b'{"seq":' if sequenced else f'{{"id":"{self._owner}-'.encode()
        self._numbered = re.compile(re.escape(self._prefix) + rb'([0-9]{1,20})[",]')
        with self._explaining():
            if path.exists() and not path.is_file():
                raise InputError(f"cannot write {path}: it is not a regular file")
            if path.exists() and path.stat().st_size:
                self._cut_back()

    def connect(self, follower: Follower | None) -> None:
        """The first entry opens the file."""

    def flush(self) -> None:
        if self._file is None:
            return
        with self._explaining():
            self._file.flush()

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()

    def _put(self, number: int, key: bytes | None, entry: Entry, removed: bool) -> None:
        label = {"seq": number} if self._sequenced else {"id": self._id(number)}
        line = _encode({**label, **entry}).encode() + b"\n"
        try:
            (self._file or self._open()).write(line)
        except OSError as error:
            raise self._failure(error) from error

    def _sync(self) -> None:
        if self._file is None:
            return
        with self._explaining():
            self._file.flush()
            os.fsync(self._file.fileno())
            atomic.sync(self._path.parent)
        self.close()  # so the next entry goes to a new file if this one has been rotated

    def _open(self) -> BinaryIO:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        file = self._file = self._path.open("a+b")
        if (size := file.tell()) and os.pread(file.fileno(), 1, size - 1) != b"\n":
            file.write(b"\n")
        return file

    def _cut_back(self) -> None:
        with self._path.open("r+b") as file:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                size = end = len(content)
                while end:
                    start = content.rfind(b"\n", 0, end - 1) + 1
                    if not self._is_uncovered(content[start:end]):
                        break
                    end = start
            if end < size:
                file.truncate(end)
                os.fsync(file.fileno())

    def _is_uncovered(self, line: bytes) -> bool:
        if numbered := self._numbered.match(line):
            return int(numbered[1]) >= self._length
        # A crash can tear the last line inside its id, and a power cut can leave zeros there.
        torn = line.rstrip(b"\0").rstrip(b"0123456789")
        return self._prefix.startswith(torn) and (bool(torn) or line[0] == 0)

    def _failure(self, error: OSError) -> ClagoError:
        return ClagoError(f"cannot write {self._path}: {atomic.reason(error)}")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._failure(error) from error


class TopicOutbox(Outbox):
    """A topic cannot be cut back. After a crash, ids in the `clago-id` header come again."""

    entry_bytes = PART_BYTES

    def __init__(
        self, address: Address, mark: Mark, compacted: bool = False, sequenced: bool = False
    ) -> None:
        super().__init__(mark, sequenced)
        self.name = f"topic {address.topic}"
        self._address, self._compacted = address, compacted
        self._sink: KafkaSink | None = None

    def connect(self, follower: Follower | None) -> None:
        self._sink = self._address.keyed_sink(self._compacted, follower)

    def flush(self) -> None:
        """The client sends in the background."""

    def close(self) -> None:
        if self._sink is not None:
            with suppress(ClagoError):
                self._sink.close()

    def _put(self, number: int, key: bytes | None, entry: Entry, removed: bool) -> None:
        headers = [(ID_HEADER, self._id(number).encode())]
        if self._sequenced:
            entry = {"seq": number, **entry}
            headers.append((SEQ_HEADER, b"%d" % number))  # a tombstone has nowhere else for it
        assert self._sink is not None, "`connect` comes first"
        self._sink.send_keyed(key, None if removed else _encode(entry).encode(), headers)

    def _sync(self) -> None:
        if self._sink is not None:
            self._sink.flush()
