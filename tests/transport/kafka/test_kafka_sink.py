import os
import signal
from contextlib import closing

import pytest
from kafka import KafkaConsumer, TopicPartition

from clago_stream.errors import ClagoError
from clago_stream.transport.kafka import sink as kafka_sink
from clago_stream.transport.kafka.sink import KafkaSink
from tests.support.broker import Broker, create_topic

IMPATIENT = {"request_timeout_ms": 500, "delivery_timeout_ms": 1000}


def test_keys_headers_and_tombstones_arrive_by_the_flush(bootstrap_servers, topic):
    sent = [(b"k", b"v", [("why", b"because")]), (b"k", None, []), (None, b"", [])]
    with closing(KafkaSink(topic, bootstrap_servers, partitions=1)) as sink:
        for message in sent:
            sink.send_keyed(*message)
        sink.flush()
        with closing(KafkaConsumer(bootstrap_servers=bootstrap_servers)) as consumer:
            consumer.assign([key := TopicPartition(topic, 0)])
            assert consumer.end_offsets([key]) == {key: 3}
            consumer.seek(key, 0)
            found = [next(consumer) for _ in sent]
    assert [(each.key, each.value, each.headers) for each in found] == sent


def test_an_existing_topic_keeps_its_partitions(bootstrap_servers, topic, caplog):
    create_topic(bootstrap_servers, topic, partitions=2)
    KafkaSink(topic, bootstrap_servers, partitions=5).close()
    assert "partition count stays 2" in caplog.text


@pytest.mark.parametrize(("limit", "value"), [("IN_FLIGHT_BYTES", 500), ("IN_FLIGHT_MESSAGES", 5)])
def test_a_stalled_broker_stops_the_sends_and_fails_them(
    tmp_path, topic, monkeypatch, limit, value
):
    monkeypatch.setattr(kafka_sink, limit, value)
    with Broker(tmp_path) as broker:
        sink = KafkaSink(topic, broker.address, IMPATIENT)
        sink.send(b"first")
        sink.flush()
        broker.process.send_signal(signal.SIGSTOP)
        os.waitpid(broker.process.pid, os.WUNTRACED)  # a signal takes a moment to stop it
        accepted = 0
        try:
            with pytest.raises(ClagoError, match=f"cannot write topic {topic}"):
                for _ in range(100):
                    sink.send(bytes(100))
                    accepted += 1
        finally:
            broker.process.send_signal(signal.SIGCONT)
        assert accepted == 5
        for later in (sink.flush, sink.close):
            with pytest.raises(ClagoError, match=f"cannot write topic {topic}"):
                later()
