"""What the consumer loop and the producer need from a transport."""

from collections.abc import Collection, Mapping
from typing import Any, Protocol, runtime_checkable

from clago_stream.errors import ClagoError
from clago_stream.records.message import Message


class Truncated(ClagoError):
    """The stream has lost messages that it delivered. Only `seek` can go back to where it ends."""


class Source(Protocol):
    """A stream that can be read again from any saved position."""

    name: str
    """How messages to the user call it, such as "log edges.log" or "topic nodes"."""

    @property
    def connected(self) -> bool:
        """False while any of the stream is out of reach. Any thread may read it."""

    @property
    def problem(self) -> str | None:
        """Why some or all of the stream cannot be read just now, for /health. For any thread."""

    def seek(self, bookmark: Mapping[str, Any] | None) -> None:
        """Go to a bookmark, or to the start. Raise InputError if it is another stream's."""

    def stop_at(self, bookmark: Mapping[str, Any] | None) -> None:
        """Deliver nothing beyond a bookmark, or beyond the stream's present end for None."""

    def poll(self, timeout: float) -> list[Message]:
        """Return the next few megabytes of messages, or none after `timeout` seconds."""

    def finished(self) -> bool:
        """Whether everything up to the end set by `stop_at` has been delivered."""

    def bookmark(self, last_applied: Mapping[int, Message]) -> dict[str, Any]:
        """Describe, as JSON, the stream and the place just after each partition's given message.

        A partition that is not given keeps the place that `seek` set. The key "positions" maps
        each partition, as text, to its next offset.
        """

    def commit(self, bookmark: Mapping[str, Any]) -> None:
        """Tell lag tools of a durable checkpoint, from any thread. It neither waits nor fails."""

    def lag(self) -> int | None:
        """Messages of a topic, or bytes of a log, undelivered at the last poll. For any thread.

        None if unknown. It is never 0 while some of the stream is out of reach.
        """

    def close(self) -> None:
        """Release files and connections."""


@runtime_checkable
class Partitioned(Source, Protocol):
    """A source whose partitions can be read at different paces."""

    def unread(self) -> dict[int, bool]:
        """For each partition, whether it is within reach and may have more to deliver now."""

    def hold(self, partitions: Collection[int]) -> None:
        """Fetch nothing from these until the next call."""


class Sink(Protocol):
    """The writing end of a stream."""

    name: str

    def send(self, value: bytes, same_partition: bool = False) -> None:
        """Queue a message, and wait if too much is in flight.

        With `same_partition` it follows the previous message, as a split record's parts must.
        """

    def send_keyed(self, key: bytes, value: bytes) -> None:
        """As `send`. Messages with one key stay in order."""

    def close(self) -> None:
        """Make every message durable, or raise ClagoError."""


def stream_name(bookmark: Mapping[str, Any]) -> str:
    """Name the stream that a bookmark was made from, for a message to the user."""
    names = (f"{kind} {bookmark[kind]}" for kind in ("log", "topic") if kind in bookmark)
    return next(names, "another kind of stream")
