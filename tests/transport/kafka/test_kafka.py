import logging
import socket
import time
from contextlib import closing

import pytest
from kafka import KafkaProducer, TopicPartition

from clago_stream.errors import ClagoError, InputError
from clago_stream.transport.address import Address
from clago_stream.transport.kafka import outage as kafka_outage
from clago_stream.transport.kafka.client import Connector
from clago_stream.transport.kafka.fetcher import POLL_BYTES
from clago_stream.transport.kafka.sink import IN_FLIGHT_BYTES, KafkaSink
from clago_stream.transport.kafka.source import KafkaSource
from tests.support.broker import Broker, create_topic
from tests.support.commands import clago
from tests.support.ports import HOST
from tests.support.topics import address as address
from tests.support.topics import admin as admin
from tests.support.topics import poll_until, read, values_of, write

IMPATIENT = {"bootstrap_timeout_ms": 1000}


@pytest.fixture
def unreachable():
    with socket.socket() as bound:
        bound.bind((HOST, 0))
        yield f"{HOST}:{bound.getsockname()[1]}"


def test_a_new_topic_is_created_and_read_in_bounded_polls(address):
    size = 256 << 10
    values = [bytes([number]) * size for number in range(IN_FLIGHT_BYTES // size + 8)]
    write(address, values)
    with closing(address.source()) as source:
        source.seek(None)
        source.stop_at(None)
        first = source.poll(30)
        rest = poll_until(source, lambda _: source.finished())
    assert 0 < len(first) <= POLL_BYTES // size
    assert sorted(values_of(first + rest)) == values


def test_messages_are_dealt_to_partitions_and_parts_stay_together(address):
    create_topic(address.bootstrap_servers, address.topic, partitions=3)
    with closing(address.sink()) as sink:
        for value in (b"a", b"b", b"b+", b"b++", b"c", b"d"):
            sink.send(value, same_partition=b"+" in value)
    messages, bookmark = read(address)
    dealt = [[each.value for each in messages if each.partition == number] for number in range(3)]
    assert dealt == [[b"a", b"d"], [b"b", b"b+", b"b++"], [b"c"]]
    assert bookmark["positions"] == {"0": 2, "1": 3, "2": 1}


def test_bookmarks_resume_and_bound_every_partition(address):
    create_topic(address.bootstrap_servers, address.topic, partitions=4)
    write(address, [b"a", b"b", b"c"])
    _, first = read(address)
    assert read(address, start=first) == ([], first)
    write(address, [b"d", b"e"])
    messages, second = read(address, start=first)
    assert sorted(values_of(messages)) == [b"d", b"e"]
    assert second["last"]["2"] == first["last"]["2"]
    write(address, [b"f"] * 4)
    assert sorted(values_of(read(address, end=first)[0])) == [b"a", b"b", b"c"]
    assert sorted(values_of(read(address, start=first, end=second)[0])) == [b"d", b"e"]


def test_messages_sent_after_stop_at_are_left(address):
    write(address, [b"early"])
    with closing(address.source()) as source:
        source.seek(None)
        source.stop_at(None)
        write(address, [b"late"])
        assert values_of(poll_until(source, lambda _: source.finished())) == [b"early"]


def test_another_clients_transactions_and_tombstones(address):
    create_topic(address.bootstrap_servers, address.topic)
    with KafkaProducer(
        bootstrap_servers=address.bootstrap_servers, transactional_id=address.topic
    ) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(address.topic, b"kept")
        producer.send(address.topic, None, key=b"7")
        producer.commit_transaction()
        producer.begin_transaction()
        producer.send(address.topic, b"aborted").get(30)
        producer.abort_transaction()
    messages, bookmark = read(address)
    assert [(each.key, each.value) for each in messages] == [(None, b"kept"), (b"7", None)]
    assert read(address, start=bookmark)[0] == []


@pytest.mark.parametrize(
    ("partitions", "values", "reason"),
    [
        (2, [b"w", b"x", b"y", b"z", b"more"], "another message at offset 1"),
        (2, [b"a", b"b"], "ends at offset 1, before 2"),
        (1, [b"a", b"c"], "no partition 1"),
    ],
)
def test_a_topic_made_again_is_refused(address, admin, partitions, values, reason):
    create_topic(address.bootstrap_servers, address.topic, partitions=2)
    write(address, [b"a", b"b", b"c", b"d"])
    _, bookmark = read(address)
    admin.delete_topics([address.topic])
    while address.topic in admin.list_topics():
        time.sleep(0.05)
    create_topic(address.bootstrap_servers, address.topic, partitions)
    write(address, values)
    if "topic_id" in bookmark:
        with pytest.raises(InputError, match=r"different stream.*its id is"):
            read(address, start=bookmark)
        del bookmark["topic_id"], bookmark["epochs"]  # as from a broker that gives neither
    for use in ("start", "end"):
        with pytest.raises(InputError, match=f"{address.topic} is a different stream.*{reason}"):
            read(address, **{use: bookmark})


def test_another_streams_bookmark_is_refused_by_name(address, tmp_path):
    log = Address(tmp_path / "nodes.log")
    write(address, [b"a"])
    write(log, [b"a"])
    other = Address(topic="other", bootstrap_servers=address.bootstrap_servers)
    for reader in (other, log):
        with pytest.raises(InputError, match=f"made from topic {address.topic}"):
            read(reader, start=read(address)[1])
    with pytest.raises(InputError, match=r"made from log nodes\.log"):
        read(address, start=read(log)[1])


def test_retention_may_take_what_was_read_but_nothing_more(address, admin):
    create_topic(address.bootstrap_servers, address.topic)
    write(address, [b"a", b"b"])
    _, bookmark = read(address)
    write(address, [b"c", b"d", b"e"])
    admin.delete_records({TopicPartition(address.topic, 0): 2})
    assert values_of(read(address, start=bookmark)[0]) == [b"c", b"d", b"e"]
    admin.delete_records({TopicPartition(address.topic, 0): 4})
    with pytest.raises(ClagoError, match="no longer holds offsets 2 to 3 of partition 0"):
        read(address, start=bookmark)


def test_a_missing_topic_is_named_or_waited_for(address, admin, caplog):
    with pytest.raises(InputError, match=f"topic {address.topic} at .* does not exist"):
        read(address)
    with caplog.at_level(logging.INFO, "clago_stream"), closing(address.source()) as source:
        source.seek(None)
        assert source.poll(0.05) == source.poll(0.05) == []
        assert caplog.text.count(f"waiting for topic {address.topic}") == 1
        assert address.topic not in admin.list_topics()
        write(address, [b"a"])
        assert values_of(poll_until(source, len)) == [b"a"]
        assert not source.finished()


def test_an_oversized_message_fails_the_sink(address):
    sink = address.sink()
    with pytest.raises(ClagoError, match=f"cannot write topic {address.topic}.*TooLarge"):
        sink.send(bytes(2 << 20))
    with pytest.raises(ClagoError, match="TooLarge"):
        sink.close()


@pytest.mark.parametrize("client", [KafkaSource, KafkaSink])
def test_an_unreachable_broker_is_named(client, unreachable):
    with pytest.raises(ClagoError, match=f"cannot reach a Kafka broker at {unreachable}"):
        client("nodes", unreachable, {"bootstrap_timeout_ms": 300})


def test_the_command_says_one_line_about_an_unreachable_broker(unreachable, tmp_path):
    graph = tmp_path / "edges.txt"
    graph.write_text("1 2\n")
    stream = ("--topic", "nodes", "--bootstrap-servers", unreachable)
    done = clago(
        "produce", graph, *stream, status=1, env={"CLAGO_KAFKA_BOOTSTRAP_TIMEOUT_MS": "300"}
    )
    read, *lines = [line for line in done.stderr.splitlines() if "compil" not in line.lower()]
    assert read.startswith(f"Read {graph}")
    assert lines == [f"error: cannot reach a Kafka broker at {unreachable}: no answer in 0.3 s"]
    assert Connector("nodes", unreachable, None).answer_ms == 8000  # the documented default


def test_a_lost_broker_fails_a_sink_and_a_bounded_read(tmp_path, topic, monkeypatch):
    monkeypatch.setattr(kafka_outage, "FAILOVER_SECONDS", 1)
    settings = IMPATIENT | {"request_timeout_ms": 1000, "delivery_timeout_ms": 1000}
    with Broker(tmp_path) as broker:
        address = Address(None, topic, broker.address, settings)
        write(address, [b"a"])
        sink, source = address.sink(), address.source()
        sink.send(b"b")
        source.seek(None)
        source.stop_at(None)
    with pytest.raises(ClagoError, match=f"cannot write topic {topic} at"), closing(sink):
        sink.send(b"lost")
    with pytest.raises(ClagoError, match=f"{broker.address} stopped answering"), closing(source):
        poll_until(source, lambda _: source.finished())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"topic": None}, "no stream is named"),
        ({"log": "nodes.log"}, "two streams"),
        ({"bootstrap_servers": None}, "needs --bootstrap-servers"),
        ({"topic": "two words"}, "not a topic name"),
        ({"bootstrap_servers": f"{HOST}:port"}, "is not HOST:PORT"),
        ({"bootstrap_servers": f"{HOST}:99999"}, "is not HOST:PORT"),
        ({"client_settings": {"lingering_ms": 1}}, "lingering_ms is not a setting"),
        ({"client_settings": {"auto_offset_reset": "latest"}}, "cannot be changed"),
        ({"client_settings": {"request_timeout_ms": 1}}, "bad Kafka settings"),
    ],
)
def test_a_bad_address_is_refused(unreachable, change, message):
    with pytest.raises(InputError, match=message):
        Address(**{"topic": "nodes", "bootstrap_servers": unreachable} | change).source()


def test_an_address_does_not_show_its_settings(unreachable):
    assert "hidden" not in repr(Address(None, "t", unreachable, {"sasl_plain_password": "hidden"}))
