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
        "DirectRecords", (_Direct, Fetcher.PartitionRecords), {"reading": consumer._subscription}
    )
    return True


def _is_aborted(records: Any, batch: Any) -> bool:
    """Batches come in order. A producer's are aborted from a listed offset up to its marker."""
    records._consume_aborted_transactions_up_to(batch.last_offset)
    if batch.is_control_batch:
        marker = next(iter(batch), None)  # the log cleaner leaves some batches empty
        if marker is not None and marker.abort:
            records.aborted_producer_ids.discard(batch.producer_id)
    return bool(records._is_batch_aborted(batch))


class _Direct:
    def _unpack_records(
        self: Any, key: Any, batches: Any, *deserializers: Any
    ) -> Iterator[Message]:
        # Else an empty fetch makes the client forget the epoch by which it notices a truncation.
        self.leader_epoch = self.reading.assignment[key].position.leader_epoch
        any_aborted = bool(self.aborted_transactions)
        partition, new = key.partition, tuple.__new__  # half the cost of Message()
        while (batch := batches.next_batch()) is not None:
            if self.check_crcs and not batch.validate_crc():
                raise CorruptRecordError(
                    f"the batch at offset {batch.base_offset} of partition {partition} is damaged"
                )
            is_modern = batch.magic == 2  # the format since Kafka 0.11
            if is_modern:
                self.leader_epoch = batch.leader_epoch
            if not (
                is_modern and ((any_aborted and _is_aborted(self, batch)) or batch.is_control_batch)
            ):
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
