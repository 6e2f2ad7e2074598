"""Both test brokers create a missing topic for any client that lets them, as is Kafka's default."""

import time
from contextlib import closing, suppress

import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from clago_stream.errors import ClagoError
from clago_stream.transport.kafka.client import Connector
from tests.support.broker import create_topic
from tests.support.topics import address, admin, poll_until, write  # noqa: F401 (fixture)


def test_a_topic_deleted_under_a_follower_stays_deleted(address, admin):  # noqa: F811
    write(address, [b"a"])
    with closing(address.source()) as source:
        source.seek(None)
        poll_until(source, bool)
        admin.delete_topics([address.topic])
        with suppress(ClagoError):
            for _ in range(20):
                source.poll(0.1)
    create_topic(address.bootstrap_servers, f"{address.topic}-later")
    assert address.topic not in admin.list_topics()


def ask_as_reader(client, topic):
    client.assign([TopicPartition(topic, 0)])
    client.end_offsets([TopicPartition(topic, 0)], timeout_ms=1000)


def ask_as_writer(client, topic):
    client.send(topic, b"a")


@pytest.mark.parametrize(
    ("kind", "ask"), [(KafkaConsumer, ask_as_reader), (KafkaProducer, ask_as_writer)]
)
def test_asking_for_a_deleted_topic_does_not_bring_it_back(
    kind,
    ask,
    bootstrap_servers,
    topic,
    admin,  # noqa: F811
):
    create_topic(bootstrap_servers, topic, 3)
    admin.delete_topics([topic])
    while topic in admin.list_topics():
        time.sleep(0.02)
    connector = Connector(topic, bootstrap_servers, {"max_block_ms": 1000})
    with closing(connector.connect(kind)) as client, suppress(KafkaError):
        ask(client, topic)
    create_topic(bootstrap_servers, f"{topic}-later")  # any earlier creation shows by now
    assert topic not in admin.list_topics()
