"""Turn fetched batches into Messages without kafka-python's ConsumerRecord.

Filling in a ConsumerRecord's thirteen fields is a large part of what a one-record message costs.
Avoiding it takes a private hook, so only releases that this was checked against get it.
"""

from collections.abc import Iterator
from typing import Any

import kafka
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError

from clago_stream.records.message import Message

CHECKED_RELEASES = ("3.0.13",)


def as_message(record: Any) -> Message:
    place = (record.partition, record.offset, record.offset + 1)
    return Message(*place, record.key, record.value, record.timestamp)


def unpack_directly(consumer: Any) -> bool:
    """Make `consumer.poll` return Messages, if this release allows. Return whether it will."""
    if kafka.__version__ not in CHECKED_RELEASES:
        return False
    consumer._fetcher.PartitionRecords = type(
        "DirectRecords", (_Direct, Fetcher.PartitionRecords), {}
    )
    return True


class _Direct:
    def _unpack_records(
        self: Any, key: Any, batches: Any, *deserializers: Any
    ) -> Iterator[Message]:
        if self.aborted_transactions:  # telling which messages they cover is left to the library
            unpack = Fetcher.PartitionRecords._unpack_records
            yield from map(as_message, unpack(self, key, batches, *deserializers))
            return
        partition, new = key.partition, tuple.__new__  # half the cost of Message()
        while (batch := batches.next_batch()) is not None:
            if self.check_crcs and not batch.validate_crc():
                raise CorruptRecordError(
                    f"the batch at offset {batch.base_offset} of partition {partition} is damaged"
                )
            is_modern = batch.magic == 2  # the format since Kafka 0.11
            if is_modern:
                self.leader_epoch = batch.leader_epoch
            if not (is_modern and batch.is_control_batch):
                for record in batch:
                    offset = record.offset
                    self.next_fetch_offset = after = offset + 1
                    yield new(
                        Message,
                        (partition, offset, after, record.key, record.value, record.timestamp),
                    )
            if is_modern:  # past markers, and messages that compaction took from the batch's end
                self.next_fetch_offset = batch.next_offset
        self.drain()
