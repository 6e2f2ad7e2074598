"""What a transport delivers."""

from typing import NamedTuple


class Message(NamedTuple):
    """One transport message. It holds any number of records; a tombstone has no value."""

    partition: int
    offset: int
    next_offset: int
    key: bytes | None
    value: bytes | memoryview | None
    timestamp: int | None = None  # Unix milliseconds. Kafka has -1 for none too.
