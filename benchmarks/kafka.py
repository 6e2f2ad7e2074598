"""`consume` from a topic against the log and against bare kafka-python, and its memory."""

import json
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

import msgpack
import psutil
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from benchmarks.harness import Run, capped, clago, generated, has_apache_kafka, table
from benchmarks.pipeline import K
from clago_stream.fit.replay import batches
from clago_stream.records.node_table import NodeTable
from clago_stream.transport.address import Address
from clago_stream.transport.kafka.fetcher import POLL_MESSAGES
from tests.support import streams
from tests.support.apache_kafka import Node, single_node
from tests.support.broker import create_topic

NODES, REPEATS = capped(100_000), 3
PASSES, SINGLE_PASSES = 20, 2


def produced(passes: int, *stream: object) -> tuple[object, ...]:
    clago("produce", generated(NODES), *stream, "--passes", passes)
    return stream


def consumed(passes: int, stream: tuple[object, ...]) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        run = clago("consume", *stream, "--checkpoint-dir", folder, "--k", K, "--until-end")
        records = json.loads(clago("inspect", folder, "--json").output)["records"]
    assert records == passes * NODES, f"{records:,} records came from {stream}"
    return run


def processor_seconds(broker: Node) -> float:
    return sum(psutil.Process(broker.process.pid).cpu_times()[:2])


def against_the_log(broker: Node, folder: Path) -> None:
    rows = []
    for passes in (SINGLE_PASSES, PASSES):
        topic = ("--topic", f"passes-{passes}", "--bootstrap-servers", broker.address)
        streams = [produced(passes, *each) for each in (("--log", folder / f"{passes}"), topic)]
        consumed(passes, topic)  # a new JVM is still compiling
        before = processor_seconds(broker)
        rounds = [[consumed(passes, each) for each in streams] for _ in range(REPEATS)]
        serving = (processor_seconds(broker) - before) / REPEATS
        log, kafka = (
            (median(run.seconds for run in runs), round(median(run.megabytes for run in runs)))
            for runs in zip(*rounds, strict=True)
        )
        rows.append((passes, log[0], kafka[0], kafka[0] / log[0], serving, log[1], kafka[1]))
    headers = ("Passes", "Log s", "Topic s", "Ratio", "Broker CPU s", "Log MB", "Topic MB")
    table("`consume` from a topic and from the log", headers, rows)


def send_singly(log: Path, address: Address) -> int:
    """Send the log's records, one a message, as another program would. Return how many."""
    create_topic(address.bootstrap_servers, address.topic)
    sent = 0
    with (
        closing(Address(log).source()) as source,
        KafkaProducer(bootstrap_servers=address.bootstrap_servers, linger_ms=20) as producer,
    ):
        for batch in batches(source, None, NodeTable()):
            starts, neighbours = batch.starts.tolist(), batch.neighbours.tolist()
            for row, node in enumerate(batch.nodes.tolist()):
                record = [node, neighbours[starts[row] : starts[row + 1]]]
                producer.send(address.topic, msgpack.packb(record))
            producer.flush()
            sent += len(batch.nodes)
    return sent


def bare_rate(address: Address, messages: int) -> float:
    started = time.perf_counter()
    with KafkaConsumer(
        bootstrap_servers=address.bootstrap_servers,
        auto_offset_reset="earliest",
        max_poll_records=POLL_MESSAGES,
        metrics_enabled=False,
    ) as client:
        client.assign([TopicPartition(address.topic, 0)])
        left = messages
        while left:
            if not (polled := client.poll(30_000)):
                raise SystemExit(f"{left:,} messages never reached the topic")
            left -= sum(map(len, polled.values()))
    return messages / (time.perf_counter() - started)


def consume_rate(address: Address, k: int | None = K) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        records = streams.consume(address, Path(folder), k=k, until_end=True).new_records
        return records / (time.perf_counter() - started)


def against_the_client(broker: Node, log: Path) -> None:
    address = Address(topic="single", bootstrap_servers=broker.address)
    messages = send_singly(log, address)
    consume_rate(address)  # loads the kernels
    rounds = [(bare_rate(address, messages), consume_rate(address)) for _ in range(REPEATS)]
    bare, ours = map(median, zip(*rounds, strict=True))
    table(
        "One record a message",
        ("", "Messages a second", "Ratio"),
        [
            ("kafka-python, polling only", round(bare), None),
            ("`consume`", round(ours), ours / bare),
        ],
        f"{messages:,} messages, from connecting to closing; `consume` also writes a checkpoint.",
    )


def main() -> None:
    if not has_apache_kafka():
        return
    with (
        tempfile.TemporaryDirectory() as name,
        single_node(Path(name, "broker"), jvm=["-Xmx1g"]) as broker,
    ):
        against_the_log(broker, Path(name))
        against_the_client(broker, Path(name) / f"{SINGLE_PASSES}")
