"""What string ids, JSON and one edge a message cost."""

import json
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import msgpack
import numpy as np
from kafka import KafkaProducer

from benchmarks.harness import capped, clago, generated, has_apache_kafka, table
from benchmarks.kafka import bare_rate, consume_rate
from clago_stream.graph.graph import Graph
from clago_stream.graph.read import read_graph
from clago_stream.transport.address import Address
from tests.support import streams
from tests.support.apache_kafka import single_node
from tests.support.broker import create_topic

NODES, PASSES, RECORDS_A_MESSAGE, REPEATS = capped(100_000), 3, 100, 3
EDGES = 3 * NODES


def as_json(record: Any) -> bytes:
    return json.dumps(record).encode() + b"\n"


def node_messages(graph: Graph, ids: np.ndarray, encode: Callable[[Any], bytes]) -> Iterator[bytes]:
    order = np.random.default_rng(0).permutation(graph.node_count)
    rows = np.split(graph.neighbours, graph.starts[1:-1])
    for nodes in np.array_split(order, len(order) // RECORDS_A_MESSAGE):
        yield b"".join(encode([ids[node], ids[rows[node]].tolist()]) for node in nodes)


def seconds_to_consume(log: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        consumed = streams.consume(Address(log), Path(folder), until_end=True)
        assert consumed.new_records == PASSES * NODES
        return time.perf_counter() - started


def encodings(graph: Graph, names: np.ndarray, folder: Path) -> None:
    integers = graph.ids.astype(object)
    forms = {
        "msgpack, integers": (integers, msgpack.packb),
        "msgpack, UUIDs": (names, msgpack.packb),
        "JSON, integers": (integers, as_json),
        "JSON, UUIDs": (names, as_json),
    }
    logs = [
        streams.log_of(folder / name, list(node_messages(graph, *form)) * PASSES).log
        for name, form in forms.items()
    ]
    rounds = [list(map(seconds_to_consume, logs)) for _ in range(1 + REPEATS)][1:]
    times = list(map(median, zip(*rounds, strict=True)))
    rows = [
        (name, round(log.stat().st_size / 1e6), each, each / times[0])
        for name, log, each in zip(forms, logs, times, strict=True)
    ]
    table("Encodings of node records", ("", "Log MB", "Seconds", "Ratio"), rows)


def edge_messages(graph: Graph, names: np.ndarray) -> list[bytes]:
    sources = np.repeat(np.arange(graph.node_count), np.diff(graph.starts))
    arcs = np.random.default_rng(0).permutation(np.flatnonzero(sources < graph.neighbours))
    pairs = zip(names[sources[arcs]], names[graph.neighbours[arcs]], strict=True)
    return [json.dumps({"source": source, "target": target}).encode() for source, target in pairs]


def live_rate(values: list[bytes], folder: Path, *flags: object) -> float:
    log = streams.log_of(folder / "edges.log", values).log
    command = (
        "consume",
        "--live",
        "--log",
        log,
        "--until-end",
        "--checkpoint-dir",
        folder / "state",
    )
    return len(values) / clago(*command, *flags).seconds


def topic_rates(values: list[bytes], folder: Path) -> list[float]:
    with single_node(folder / "broker", jvm=["-Xmx1g"]) as broker:
        address = Address(topic="edges", bootstrap_servers=broker.address)
        create_topic(broker.address, address.topic)
        with KafkaProducer(bootstrap_servers=broker.address, linger_ms=20) as producer:
            for count, value in enumerate(values, 1):
                producer.send(address.topic, value)
                if not count % 20_000:
                    producer.flush()
        rounds = [
            (bare_rate(address, len(values)), consume_rate(address, None))
            for _ in range(1 + REPEATS)
        ]
    return list(map(median, zip(*rounds[1:], strict=True)))


def main() -> None:
    graph, random = read_graph(generated(NODES)), np.random.default_rng(0)
    names = np.array([str(uuid.UUID(bytes=random.bytes(16))) for _ in graph.ids], object)
    with tempfile.TemporaryDirectory() as name:
        encodings(graph, names, Path(name))
        values = edge_messages(read_graph(generated(NODES // 3)), names)
        once = ("--settle-every", len(values))
        rows: list[tuple[Any, ...]] = [
            (
                "`--live` from the log, settling as the graph grows",
                round(live_rate(values, Path(name, "a"))),
                None,
            ),
            (
                "`--live` from the log, settling at the end",
                round(live_rate(values, Path(name, "b"), *once)),
                None,
            ),
        ]
        if has_apache_kafka():
            bare, ours = topic_rates(values[:EDGES], Path(name))
            rows += [
                ("kafka-python, polling only", round(bare), None),
                ("`consume`, from the topic", round(ours), ours / bare),
            ]
    table("One JSON edge a message, with UUIDs", ("", "Messages a second", "Ratio"), rows)
