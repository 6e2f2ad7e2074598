"""Write and read topics in tests."""

import json
import time
from contextlib import closing

import pytest
from kafka import KafkaAdminClient

from clago_stream.transport.address import Address


def write(address, values):
    with closing(address.sink()) as sink:
        for value in values:
            sink.send(value)


def poll_until(source, done):
    messages = []
    deadline = time.monotonic() + 30
    while not done(messages):
        assert time.monotonic() < deadline
        messages += source.poll(0.1)
    return messages


def read(address, start=None, end=None, **options):
    """The messages up to the end, and the bookmark after them as a checkpoint would store it."""
    with closing(address.source(**options)) as source:
        source.seek(start)
        source.stop_at(end)
        messages = poll_until(source, lambda _: source.finished())
        bookmark = source.bookmark({message.partition: message for message in messages})
    return messages, json.loads(json.dumps(bookmark))


def read_all(source, bookmark=None):
    source.seek(bookmark)
    source.stop_at(None)
    messages = []
    while not source.finished():
        messages += source.poll(0.1)
    return messages


def messages_of(topic, servers):
    with closing(Address(None, topic, servers).source()) as source:
        return read_all(source)


def values_of(messages):
    return [message.value for message in messages]


@pytest.fixture
def address(bootstrap_servers, topic):
    return Address(topic=topic, bootstrap_servers=bootstrap_servers)


@pytest.fixture
def admin(bootstrap_servers):
    with KafkaAdminClient(bootstrap_servers=bootstrap_servers) as client:
        yield client
