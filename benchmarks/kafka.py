"""`consume` from a topic against the log and against bare kafka-python, and its memory."""

import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

import msgpack
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from benchmarks.harness import capped, clago, generated, table
from benchmarks.pipeline import K, consume
from clago_stream.graph.node_table import NodeTable
from clago_stream.stream import consumer
from clago_stream.stream.address import Address
from clago_stream.stream.kafka_fetcher import POLL_MESSAGES
from clago_stream.stream.replay import batches
from tests.broker import Broker, create_topic

# The test broker answers a fetch with the whole backlog, whatever size was asked for. These sizes
# keep a topic within what the client accepts.
NODES, PASSES, REPEATS = capped(100_000), 2, 3
MEMORY_NODES = capped(10_000)


def produced(nodes: int, passes: int, *stream: object) -> tuple[object, ...]:
    clago("produce", generated(nodes), *stream, "--passes", passes)
    return stream


def on_topic(broker: Broker, topic: str) -> tuple[str, ...]:
    return "--topic", topic, "--bootstrap-servers", broker.address


def against_the_log(broker: Broker, log: Path) -> None:
    streams = [produced(NODES, PASSES, *s) for s in (("--log", log), on_topic(broker, "packed"))]
    consume(*streams[0])  # compiles
    rounds = [[consume(*stream).seconds for stream in streams] for _ in range(REPEATS)]
    from_log, from_topic = map(median, zip(*rounds, strict=True))
    table(
        "`consume` from a topic and from the log",
        ("", "Seconds", "Ratio", "Target"),
        [
            ("log", from_log, None, None),
            ("topic", from_topic, from_topic / from_log, "1.5 or less"),
        ],
        f"Whole commands: {PASSES} passes over {NODES:,} nodes, written by `clago produce`.",
    )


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


def consume_rate(address: Address) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        records = consumer.consume(address, Path(folder), k=K, until_end=True).new_records
        return records / (time.perf_counter() - started)


def against_the_client(broker: Broker, log: Path) -> None:
    address = Address(topic="single", bootstrap_servers=broker.address)
    messages = send_singly(log, address)
    consume_rate(address)  # loads the kernels
    rounds = [(bare_rate(address, messages), consume_rate(address)) for _ in range(REPEATS)]
    bare, ours = map(median, zip(*rounds, strict=True))
    table(
        "One record a message",
        ("", "Messages a second", "Ratio", "Target"),
        [
            ("kafka-python, polling only", round(bare), None, None),
            ("`consume`", round(ours), ours / bare, "0.8 or more"),
        ],
        f"{messages:,} messages, from connecting to closing; `consume` also writes a checkpoint.",
    )


def memory(broker: Broker, folder: Path) -> None:
    rows = []
    for name in ("log", "topic"):
        peaks = []
        for passes in (2, 20):
            label = f"passes-{passes}"
            stream = ("--log", folder / label) if name == "log" else on_topic(broker, label)
            peaks.append(consume(*produced(MEMORY_NODES, passes, *stream)).megabytes)
        rows.append((name, *map(round, peaks), peaks[1] / peaks[0]))
    table(
        "Memory of `consume` over many passes",
        ("", "Peak MB, 2 passes", "Peak MB, 20 passes", "Ratio"),
        rows,
        f"{MEMORY_NODES:,} nodes. The test broker ignores fetch limits and sends its whole backlog "
        "at once, which the topic's figures include.",
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name, Broker(Path(name) / "broker") as broker:
        log = Path(name) / "nodes.log"
        against_the_log(broker, log)
        against_the_client(broker, log)
        memory(broker, Path(name))
