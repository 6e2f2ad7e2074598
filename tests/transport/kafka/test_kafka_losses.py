"""Topics that lose messages at either end, or seem to."""

import logging
import shutil
import struct
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from crc32c import crc32c
from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition
from kafka.protocol.consumer import IsolationLevel
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder

from clago_stream.checkpoint.folder import read_newest
from clago_stream.errors import ClagoError
from clago_stream.pipeline.settings import Schedule
from clago_stream.transport.address import Address
from clago_stream.transport.kafka.client import Connector
from clago_stream.transport.kafka.fetcher import Fetcher
from tests.support.apache_kafka import needs_apache_kafka, single_node
from tests.support.broker import create_topic
from tests.support.commands import clago
from tests.support.following import (
    expire,
    follow_until,
    following,
    records,
    take,
    transact,
    wait_for,
)
from tests.support.streams import consume
from tests.support.topics import address as address
from tests.support.topics import admin as admin
from tests.support.topics import read, values_of, write
from tests.support.workers import local_cluster


def stream_flags(address):
    return "--topic", address.topic, "--bootstrap-servers", address.bootstrap_servers


def finalized_nodes(address, tmp_path, *flags):
    folders = tmp_path / "state", "--output", tmp_path / "out"
    clago("finalize", *folders, *stream_flags(address), *flags)
    rows = (tmp_path / "out" / "memberships.csv").read_text().splitlines()[1:]
    return {int(row.split(",")[0]) for row in rows}


def saved(folder):
    return read_newest(folder)[1].metadata


def test_workers_finalize_a_topic_that_was_trimmed_before_it_was_consumed(address, admin, tmp_path):
    create_topic(address.bootstrap_servers, address.topic, partitions=2)
    write(address, records(range(10)))
    expire(admin, address.topic, 2, 2)
    consume(address, tmp_path / "state", until_end=True)
    with local_cluster(2) as dask:
        nodes = finalized_nodes(address, tmp_path, "--scheduler", dask.scheduler_address)
    assert nodes == set(range(4, 11))


def test_finalize_does_not_mind_what_expired_beyond_the_checkpoint(address, admin, tmp_path):
    create_topic(address.bootstrap_servers, address.topic, partitions=2)
    write(address, records([0, 10, 1, 11]))
    consume(address, tmp_path / "state", until_end=True)
    write(address, records(range(20, 24)))
    expire(admin, address.topic, 3)
    assert finalized_nodes(address, tmp_path) == {10, 11, 12}


def test_a_topic_that_is_unknown_for_a_moment_was_not_deleted(address, monkeypatch):
    write(address, [b"a"])
    _, bookmark = read(address)
    describe, denials = KafkaAdminClient.describe_topics, []

    def deny(client, topics):
        if not denials:
            return describe(client, topics)
        denials.pop()
        return [{"error_code": 3, "name": address.topic, "partitions": []}]

    monkeypatch.setattr(KafkaAdminClient, "describe_topics", deny)
    denials += range(5)
    with following(address, bookmark) as source:
        denials += range(20)
        follow_until(source, lambda _: source.problem)
        assert source.problem == f"topic {address.topic} is unknown to its brokers"
        assert source.lag() is None
        denials.clear()
        write(address, [b"b"])
        assert values_of(take(source, 1)) == [b"b"]
        assert source.problem is None


def batch(offset, producer, value=None):
    """A transaction's message, or else a marker's batch as the log cleaner leaves it."""
    builder = DefaultRecordBatchBuilder(2, 0, True, producer, 0, 0, 1000)
    if value is not None:
        builder.append(0, 0, None, value, [])
    made = builder.build()
    struct.pack_into(">q", made, 0, offset)
    if value is None:
        made[22] |= 0x20  # the control bit
        struct.pack_into(">I", made, 17, crc32c(made[21:]))
    return bytes(made)


def test_an_emptied_marker_beside_an_aborted_transaction(address):
    """Made by hand: the cleaner leaves this only for a producer's last batch, a day later."""
    fetched = batch(0, 7) + batch(1, 8, b"aborted") + batch(2, 9, b"kept")
    key = TopicPartition(address.topic, 0)
    connector = Connector(address.topic, address.bootstrap_servers, None)
    with closing(Fetcher(connector, address.topic)) as fetcher:
        fetcher.assign([0])
        client = fetcher._consumer
        client._subscription.seek(key, OffsetAndMetadata(0, "", -1))
        unpacked = client._fetcher.PartitionRecords(
            0,
            key,
            MemoryRecords(fetched),
            isolation_level=IsolationLevel.READ_COMMITTED,
            aborted_transactions=[SimpleNamespace(producer_id=8, first_offset=1)],
        )
        assert values_of(unpacked.take()) == [b"kept"]


@pytest.mark.parametrize("until_end", [True, False])
def test_an_aborted_tail_is_saved_before_it_expires(address, admin, tmp_path, until_end):
    write(address, records(range(2)))
    consume(address, tmp_path, until_end=True)
    transact(address, ("abort", records(range(3))))
    wait_for(lambda: read(address)[1]["positions"] == {"0": 6})
    deadline = time.monotonic() + 20

    def is_saved():
        assert time.monotonic() < deadline
        return saved(tmp_path)["bookmark"]["positions"] == {"0": 6}

    consume(
        address, tmp_path, until_end=until_end, schedule=Schedule(seconds=0.1), should_stop=is_saved
    )
    assert is_saved()
    expire(admin, address.topic, 6)
    assert consume(address, tmp_path, until_end=True).counters["records"] == 2


@needs_apache_kafka
def test_messages_replayed_from_a_journal_do_not_take_the_checkpoints_epoch(address):
    """They may be a later leader's, and so lie beyond the end of that epoch."""
    write(address, [b"a"])
    _, checkpointed = read(address)
    write(address, [b"b"])
    [journalled], _ = read(address, start=checkpointed)
    with following(address, checkpointed) as source:
        assert source.bookmark({})["epochs"]
        replayed = source.bookmark({journalled.partition: journalled})
    assert "epochs" not in replayed
    write(address, [b"c"])
    assert values_of(read(address, start=replayed)[0]) == [b"c"]


def test_a_bookmark_without_epochs_still_resumes(address):
    write(address, [b"a"])
    _, bookmark = read(address)
    bookmark.pop("epochs", None)
    write(address, [b"b"])
    assert values_of(read(address, start=bookmark)[0]) == [b"b"]


@needs_apache_kafka
def test_logs_that_lost_their_last_messages(tmp_path, caplog):
    """The broker comes back with an older copy of each partition, as after a power cut."""
    caplog.set_level(logging.WARNING, "clago_stream")
    lost = "was truncated, and lost offsets 3 to 4 of partition 0: up to 2 already counted"
    with single_node(tmp_path / "broker") as broker:
        short, refilled, old, live = topics = [
            Address(None, name, broker.address) for name in ("short", "refilled", "old", "live")
        ]

        def run_live(*flags, **expected):
            folder = "--checkpoint-dir", tmp_path / "live"
            return clago(
                "consume", "--live", "--until-end", *folder, *stream_flags(live), *flags, **expected
            )

        for each in topics:
            write(each, records(range(3)))
            shutil.copytree(
                broker.folder / "data" / f"{each.topic}-0", tmp_path / "copy" / each.topic
            )
            write(each, records(range(3, 5)))
        for each in (short, refilled):
            consume(each, tmp_path / each.topic, until_end=True)
        run_live()
        _, without_epochs = read(old)
        without_epochs.pop("epochs", None)
        broker.stop()
        for each in topics:
            shutil.rmtree(broker.folder / "data" / f"{each.topic}-0")
            shutil.copytree(
                tmp_path / "copy" / each.topic, broker.folder / "data" / f"{each.topic}-0"
            )
        broker.start()

        with pytest.raises(ClagoError, match=f"{lost}.*run `consume --skip-lost` first"):
            read(short, end=saved(tmp_path / "short")["bookmark"])
        for each, added in ((short, 0), (refilled, 4)):
            folder = tmp_path / each.topic
            write(each, records(range(10, 10 + added)))
            with pytest.raises(ClagoError, match=f"{lost}.*--skip-lost"):
                consume(each, folder, until_end=True)
            assert consume(each, folder, until_end=True, skip_lost=True).new_records == added
            write(each, records([20]))
            assert consume(each, folder, until_end=True).counters["records"] == 6 + added
        assert caplog.text.count(lost) == 2

        write(old, [b"x", b"y", b"z"])
        with pytest.raises(ClagoError, match=r"offsets 4 to 4 .* perhaps earlier ones"):
            read(old, start=without_epochs)
        assert values_of(read(old, start=without_epochs, skip_lost=True)[0]) == [b"y", b"z"]

        write(live, records([10]))
        assert lost in run_live(status=1).stderr
        run_live("--skip-lost")
        write(live, records([20]))
        run_live()
        assert saved(tmp_path / "live")["counters"]["records"] == 7
