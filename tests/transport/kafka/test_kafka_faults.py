import logging
from contextlib import closing
from dataclasses import replace

import kafka.codec
import pytest
from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaTimeoutError

from clago_stream.checkpoint.folder import read_newest
from clago_stream.errors import ClagoError, InputError
from clago_stream.pipeline.status import Status
from clago_stream.transport.address import Address
from clago_stream.transport.kafka import group as kafka_group
from clago_stream.transport.kafka import outage as kafka_outage
from clago_stream.transport.kafka import unpack as kafka_unpack
from clago_stream.transport.kafka import watch as kafka_watch
from clago_stream.transport.kafka.client import Connector
from clago_stream.transport.kafka.fetcher import Fetcher
from tests.support.broker import Broker, create_topic
from tests.support.following import (
    WAIT_SECONDS,
    committed,
    delete,
    expire,
    following,
    records,
    take,
)
from tests.support.streams import consume
from tests.support.topics import address as address
from tests.support.topics import admin as admin
from tests.support.topics import poll_until, read, values_of, write


@pytest.fixture(autouse=True)
def quick_checks(monkeypatch, caplog):
    monkeypatch.setattr(kafka_watch, "CHECK_SECONDS", 0.05)
    monkeypatch.setattr(kafka_outage, "UNKNOWN_SECONDS", 3)
    caplog.set_level(logging.INFO, "clago_stream")


def idle(source):
    """Long enough for a check of the topic."""
    assert source.poll(0.25) == []


def test_expired_messages_stop_the_consumer_until_it_may_skip(address, admin, tmp_path, caplog):
    create_topic(address.bootstrap_servers, address.topic, partitions=2)
    write(address, records(range(4)))
    consume(address, tmp_path, until_end=True)
    write(address, records(range(10)))
    expire(admin, address.topic, 5, 3)
    loss = "offsets 2 to 4 of partition 0 (and some of 1 more): up to 4 unread messages gone"
    with pytest.raises(ClagoError, match="--skip-lost") as stopped:
        consume(address, tmp_path, until_end=True)
    assert loss in str(stopped.value)
    assert consume(address, tmp_path, until_end=True, skip_lost=True).counters["records"] == 10
    assert caplog.text.count(loss) == 1
    assert consume(address, tmp_path, until_end=True).new_records == 0


def test_a_skip_is_saved_though_no_message_follows(address, admin, tmp_path):
    write(address, records(range(2)))
    consume(address, tmp_path, until_end=True)
    write(address, records(range(3)))
    expire(admin, address.topic, 5)
    consume(address, tmp_path, until_end=True, skip_lost=True)
    path, saved = read_newest(tmp_path)
    assert saved.metadata["bookmark"]["positions"] == {"0": 5}
    assert consume(address, tmp_path, until_end=True).counters["records"] == 2
    assert read_newest(tmp_path)[0] == path


@pytest.mark.parametrize("skip_lost", [False, True])
def test_expiry_overtakes_a_follower(address, admin, skip_lost):
    write(address, [b"a"])
    with following(address, read(address)[1], skip_lost=skip_lost) as source:
        write(address, [b"b", b"c", b"d"])
        expire(admin, address.topic, 3)
        if skip_lost:
            assert values_of(take(source, 1)) == [b"d"]
        else:
            with pytest.raises(ClagoError, match="up to 2 unread messages gone"):
                take(source, 1)


def test_a_skip_is_saved_only_behind_what_was_applied(address, admin):
    write(address, [b"a", b"b"])
    with following(address, skip_lost=True) as source:
        first, second = take(source, 2)
        source.stop_at(None)
        write(address, [b"c", b"d"])
        expire(admin, address.topic, 4)
        source.seek(source.bookmark({0: second}))
        assert source.bookmark({})["positions"] == {"0": 4}
        assert source.bookmark({0: first})["positions"] == {"0": 1}


def test_reading_again_says_what_has_expired(address, admin, caplog):
    write(address, [b"a", b"b", b"c"])
    _, bookmark = read(address)
    expire(admin, address.topic, 2)
    assert values_of(read(address, end=bookmark)[0]) == [b"c"]
    caplog.clear()
    with following(address) as source:
        source.stop_at(bookmark)
        source.stop_at(bookmark)
    assert caplog.text.count("is read without 2 expired offsets") == 1
    expire(admin, address.topic, 3)
    with pytest.raises(ClagoError, match="no longer holds any message that the checkpoint covers"):
        read(address, end=bookmark)


@pytest.mark.parametrize("refill", [[], [b"x"], [b"x", b"y", b"z"]])
def test_a_follower_stops_when_its_topic_is_replaced(address, admin, refill):
    write(address, [b"a", b"b"])
    with following(address) as source:
        take(source, 2)
        idle(source)
        delete(admin, address.topic)
        write(address, refill)
        with pytest.raises(InputError, match="different stream"):
            take(source, 1)


def test_a_deleted_topic_is_not_waited_for(address, admin):
    write(address, [b"a"])
    _, bookmark = read(address)
    delete(admin, address.topic)
    with pytest.raises(InputError, match=f"topic {address.topic} was deleted"):
        read(address, start=bookmark)


def test_a_topic_made_again_with_the_same_messages_is_told_by_its_id(address, admin):
    write(address, [b"a"])
    _, bookmark = read(address)
    if "topic_id" not in bookmark:
        pytest.skip("this broker gives topics no id")
    delete(admin, address.topic)
    write(address, [b"a"])
    with pytest.raises(InputError, match=f"its id is .*, not {bookmark['topic_id']}"):
        read(address, start=bookmark)


def test_a_partition_without_a_leader_is_a_timeout(bootstrap_servers, topic):
    create_topic(bootstrap_servers, topic)
    with closing(Fetcher(Connector(topic, bootstrap_servers, None), topic)) as fetcher:
        fetcher.assign([0])
        assert fetcher.ends([0]) == {0: 0}
        with pytest.raises(KafkaTimeoutError):
            fetcher.ends([0, 1])


def test_added_partitions_are_read_from_their_start(address, admin, caplog):
    write(address, [b"a"])
    _, before = read(address)
    with following(address, before) as source:
        admin.create_partitions({address.topic: 3})
        write(address, [b"b", b"c", b"d", b"e", b"f"])
        messages = take(source, 5)
        idle(source)
        after = source.bookmark({message.partition: message for message in messages})
    assert sorted(values_of(messages)) == [b"b", b"c", b"d", b"e", b"f"]
    assert after["positions"] == {"0": 3, "1": 2, "2": 1}
    assert caplog.text.count("has grown to 3 partitions") == 1
    assert read(address, start=before)[1] == after
    assert values_of(read(address, end=before)[0]) == [b"a"]
    expire(admin, address.topic, 0, 1)
    with pytest.raises(ClagoError, match="offsets 0 to 0 of partition 1"):
        read(address, start=before)


def test_many_partitions(address):
    create_topic(address.bootstrap_servers, address.topic, partitions=64)
    bookmark = None
    for count in (50, 200):
        values = [b"%d of %d" % (number, count) for number in range(count)]
        write(address, values)
        messages, bookmark = read(address, start=bookmark)
        assert sorted(values_of(messages)) == sorted(values)
    assert sum(bookmark["positions"].values()) == 250


def test_transactions_count_only_once_committed_and_leave_no_lag(address, admin):
    topic = address.topic
    create_topic(address.bootstrap_servers, topic)
    with KafkaProducer(bootstrap_servers=address.bootstrap_servers, transactional_id=topic) as to:
        to.init_transactions()
        for value, end in ((b"aborted", to.abort_transaction), (b"kept", to.commit_transaction)):
            to.begin_transaction()
            to.send(topic, value).get(30)
            assert read(address)[0] == []
            end()
        messages, bookmark = read(address)
        assert values_of(messages) == [b"kept"]
        assert bookmark["positions"] == {"0": 4}  # each marker takes an offset
        with following(address) as source:
            take(source, 1)
            poll_until(source, lambda _: source.lag() == 0)
    expire(admin, topic, 4)
    assert read(address, start=bookmark)[0] == []


def test_direct_unpacking_agrees_with_the_clients_own(address, monkeypatch):
    topic = address.topic
    create_topic(address.bootstrap_servers, topic, partitions=2)
    with KafkaProducer(bootstrap_servers=address.bootstrap_servers, transactional_id=topic) as to:
        to.init_transactions()
        for _ in range(2):
            to.begin_transaction()
            for number, value in enumerate([b"a", None, b"", b"d", b"e"]):
                to.send(topic, value, b"%d" % number, [("h", b"v")], partition=number % 2)
            to.commit_transaction()
    in_threes = replace(address, client_settings={"max_poll_records": 3})
    direct, bookmark = read(in_threes)
    monkeypatch.setattr(kafka_unpack, "CHECKED_RELEASES", ())
    usual, usual_bookmark = read(in_threes)
    assert len(direct) == 10
    assert (sorted(direct), bookmark) == (sorted(usual), usual_bookmark)


def test_a_second_consumer_is_refused_and_moves_no_offset(address, admin, tmp_path):
    write(address, records(range(3)))
    refusals = []

    def start_another(done, total):
        with pytest.raises(ClagoError, match="another consumer") as refused:
            consume(address, tmp_path, until_end=True, group=address.topic)
        refusals.append(refused.value)

    assert consume(address, tmp_path, until_end=True, report=start_another).new_records == 3
    assert refusals
    assert committed(admin, address.topic) == {}


def test_a_message_larger_than_a_fetch_arrives_whole(address):
    values = [bytes(900_000), b"next"]
    write(address, values)
    small = {"max_partition_fetch_bytes": 1000, "fetch_max_bytes": 1000}
    assert values_of(read(replace(address, client_settings=small))[0]) == values


@pytest.mark.parametrize("codec", ["gzip", "lz4", "snappy", "zstd"])
def test_compressed_topics(address, monkeypatch, codec):
    packed = replace(address, client_settings={"compression_type": codec, "linger_ms": 20})
    values = [bytes([number]) * 1000 for number in range(5)]
    write(packed, values)
    messages, _ = read(address)
    assert values_of(messages) == values
    with following(address) as source:
        inside_a_batch = source.bookmark({0: messages[1]})
    assert values_of(read(address, start=inside_a_batch)[0]) == values[2:]
    if package := {"lz4": "lz4", "snappy": "snappy", "zstd": "zstd"}.get(codec):
        monkeypatch.setattr(kafka.codec, package, None)  # as when its import fails
        monkeypatch.setattr(kafka.codec, "lz4f", None)
        for use in (lambda: read(address), packed.sink):
            with pytest.raises(ClagoError, match=f"{codec} compression needs a package: pip"):
                use()


def test_a_follower_outlasts_its_broker(tmp_path, topic, caplog, monkeypatch):
    # A broker that has just started may be slow, which is not the outage under test.
    monkeypatch.setattr(kafka_outage, "QUIET_SECONDS", WAIT_SECONDS)
    with Broker(tmp_path) as broker:
        address = Address(None, topic, broker.address)
        write(address, [b"before"])
        with following(address, group=topic) as source:
            (first,) = take(source, 1)
            broker.stop()
            with monkeypatch.context() as impatient:
                impatient.setattr(kafka_outage, "QUIET_SECONDS", 1)
                poll_until(source, lambda _: not source.connected)
            assert Status(source).problem() == f"topic {topic} does not answer"
            source.commit(source.bookmark({0: first}))
            idle(source)
            assert not source.connected
            broker.start()
            write(address, [b"after"])
            assert values_of(take(source, 1)) == [b"after"]
            assert Status(source).problem() is None
            with kafka.KafkaAdminClient(bootstrap_servers=broker.address) as admin:
                poll_until(source, lambda _: committed(admin, topic) == {0: 1})
    assert caplog.text.count("does not answer") == caplog.text.count("answers again") == 1


def test_a_commit_that_cannot_be_made_only_warns(tmp_path, topic, caplog, monkeypatch):
    monkeypatch.setattr(kafka_group, "CLOSE_SECONDS", 0.2)
    with Broker(tmp_path) as broker:
        address = Address(None, topic, broker.address)
        write(address, [b"a"])
        with following(address, group="watchers") as source:
            broker.stop()
            source.commit(source.bookmark({}))
    assert caplog.text.count("cannot commit offsets to group watchers") == 1


@pytest.mark.parametrize("moved_to", [0, 5])
def test_group_offsets_are_shown_and_never_believed(address, admin, tmp_path, moved_to):
    group = address.topic
    write(address, records(range(3)))
    consume(address, tmp_path, until_end=True, group=group)
    assert committed(admin, group) == {0: 3}
    write(address, records(range(2)))
    moved = {TopicPartition(address.topic, 0): OffsetAndMetadata(moved_to, "", -1)}
    admin.alter_group_offsets(group, moved)
    assert consume(address, tmp_path, until_end=True, group=group).new_records == 2
    assert committed(admin, group) == {0: 5}


@pytest.mark.parametrize("transport", ["topic", "log"])
def test_lag_is_what_has_not_been_delivered(address, tmp_path, transport):
    if transport == "log":
        address = Address(tmp_path / "nodes.log")
    write(address, [bytes(900_000)] * 7)
    with closing(address.source()) as source:
        assert source.lag() is None
        source.seek(None)
        at_first, messages = source.lag(), take(source, 1)
        midway, rest = source.lag(), take(source, 7 - len(messages))
        assert at_first == rest[-1].next_offset - messages[0].offset
        assert midway == rest[-1].next_offset - rest[0].offset
        assert source.lag() == 0
