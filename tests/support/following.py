"""Follow a topic in tests, and change it meanwhile."""

import time
from contextlib import closing, suppress

import msgpack
from kafka import KafkaProducer, TopicPartition
from kafka.errors import (
    CoordinatorLoadInProgressError,
    CoordinatorNotAvailableError,
    NotCoordinatorError,
)

WAIT_SECONDS = 90  # a failover takes ten, and the machine may be busy


def records(nodes):
    return [msgpack.packb([node, [node + 1]]) for node in nodes]


def following(address, start=None, **options):
    source = address.source(**options)
    source.seek(start)
    return closing(source)


def wait_for(condition):
    deadline = time.monotonic() + WAIT_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def follow_until(source, done):
    messages = []
    wait_for(lambda: done(messages) or messages.extend(source.poll(0.1)))
    return messages


def take(source, count):
    return follow_until(source, lambda messages: len(messages) >= count)


def delete(admin, topic):
    admin.delete_topics([topic])
    wait_for(lambda: topic not in admin.list_topics())


def expire(admin, topic, *offsets):
    admin.delete_records({TopicPartition(topic, p): at for p, at in enumerate(offsets)})


def committed(admin, group):
    def ask():
        # A broker makes its topic of offsets when first asked, and loads it after a restart.
        with suppress(
            CoordinatorNotAvailableError, CoordinatorLoadInProgressError, NotCoordinatorError
        ):
            return admin.list_group_offsets(group)
        admin._manager.cluster._coordinators.clear()  # the client would ask the same broker again
        return None

    return {key.partition: at.offset for key, at in wait_for(ask)[group].items()}


def transact(address, *transactions):
    """Each is "commit" or "abort", and its values. They go to partition 0."""
    servers = address.bootstrap_servers.split(",")
    with KafkaProducer(bootstrap_servers=servers, transactional_id=address.topic) as producer:
        producer.init_transactions()
        for end, values in transactions:
            producer.begin_transaction()
            for value in values:
                producer.send(address.topic, value, partition=0).get(WAIT_SECONDS)
            getattr(producer, f"{end}_transaction")()
