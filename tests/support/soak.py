"""Consumers are killed again and again, while brokers are too. Nothing may be lost or doubled."""

import json
import random
import signal
import subprocess
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from itertools import cycle
from typing import NamedTuple

import msgpack
from kafka import KafkaAdminClient, KafkaProducer

from tests.support.apache_kafka import Cluster
from tests.support.commands import clago, command_line
from tests.support.live_streams import result_of
from tests.support.topics import messages_of

PARTITIONS, GROUPS, GROUP_SIZE = 6, 40, 25
BAD = (b"\xc1", b"not a record", msgpack.packb([1, [2], [-1]]))


class Outcome(NamedTuple):
    """Each figure as (expected, found), and how many kills it took."""

    figures: dict[str, tuple[int, int]]
    consumer_kills: int
    broker_kills: int


def _send(servers, done):
    """Records of nodes that keep changing group, with bad messages among them."""
    chance, sent, futures = random.Random(0), Counter(), []
    homes = [node // GROUP_SIZE for node in range(GROUPS * GROUP_SIZE)]
    with closing(KafkaProducer(bootstrap_servers=servers, delivery_timeout_ms=300_000)) as producer:
        while not done.wait(0.2):
            for node in chance.sample(range(len(homes)), 40):
                if chance.random() < 0.05:
                    homes[node] = chance.randrange(GROUPS)
                mates = [
                    each for each, home in enumerate(homes) if home == homes[node] and each != node
                ]
                if chance.random() < 0.05:
                    value = chance.choice(BAD)
                    sent.update(rejected=1)
                else:
                    value = msgpack.packb([node, mates])
                    sent.update(records=1, degree_total=len(mates))
                futures.append(producer.send("nodes", value, partition=node % PARTITIONS))
        for future in futures:
            future.get(300)
    return sent


def _has_all_replicas(servers):
    with KafkaAdminClient(bootstrap_servers=servers) as admin:
        topics = admin.describe_topics(admin.list_topics())
    return all(len(each["isr_nodes"]) == 3 for topic in topics for each in topic["partitions"])


def _kill_brokers(cluster, done):
    """One at a time, as replication 3 is meant to bear."""
    for kills, broker in enumerate(cycle(cluster.brokers.values())):
        if done.wait(2):
            return kills
        broker.kill()
        done.wait(0 if kills % 2 else 10)  # every other one is away for long enough to be fenced
        broker.start()
        while not (_has_all_replicas(cluster.address) or done.wait(0.5)):
            pass


def _kill_consumer(command, folder, kills, deadline, done):
    """Mostly at work, just after or during a checkpoint, and sometimes while it starts."""
    chance, log = random.Random(folder.name), folder.with_suffix(".log")
    for killed in range(kills):
        if time.monotonic() > deadline or done.is_set():
            return killed
        before, patience = (
            set(folder.glob("checkpoint-*")),
            time.monotonic() + chance.uniform(4, 20),
        )
        with (
            log.open("w") as errors,
            subprocess.Popen(command_line(*command), stderr=errors) as process,
        ):
            at_work = chance.random() < 0.85
            while (
                at_work
                and set(folder.glob("checkpoint-*")) <= before
                and time.monotonic() < patience
            ):
                time.sleep(0.02)
            time.sleep(chance.uniform(0, 0.3 if at_work else 1.5))
            process.kill()
        assert process.returncode == -signal.SIGKILL, log.read_text()
    return kills


def _replayed(servers):
    latest = {each.key.decode(): each.value for each in messages_of("memberships", servers)}
    return {node: json.loads(value)["communities"] for node, value in latest.items() if value}


def soak(folder, kills, seconds):
    """SIGKILL a default and a live consumer `kills` times each, or for as long as `seconds`."""
    with Cluster(folder / "cluster") as cluster, ThreadPoolExecutor(4) as pool:
        servers, done, deadline = cluster.address, threading.Event(), time.monotonic() + seconds
        with KafkaAdminClient(bootstrap_servers=servers) as admin:
            layout = {"num_partitions": PARTITIONS, "replication_factor": 3}
            admin.create_topics({"nodes": layout}, wait_for_metadata=True)
        common = (
            "consume",
            "--topic",
            "nodes",
            "--bootstrap-servers",
            servers,
            "--checkpoint-seconds",
            0.1,
        )
        live = ("--live", "--threads", 1, "--memberships-topic", "memberships")
        commands = {
            name: (*common, "--checkpoint-dir", folder / name, *flags)
            for name, flags in (("default", ()), ("live", live))
        }
        clago(*commands["live"], "--until-end")  # creates its topic while three brokers can hold it
        sending, breaking = (
            pool.submit(_send, servers, done),
            pool.submit(_kill_brokers, cluster, done),
        )
        try:
            killing = [
                pool.submit(_kill_consumer, command, folder / name, kills, deadline, done)
                for name, command in commands.items()
            ]
            consumer_kills = min(each.result() for each in as_completed(killing))
        finally:
            done.set()
        broker_kills, sent, figures = breaking.result(), sending.result(), {}
        for name, command in commands.items():
            clago(*command, "--until-end")
            facts = json.loads(clago("inspect", folder / name, "--json").stdout)
            # A live checkpoint's `degree_total` is that of the graph as it stands.
            for key in ("records", "rejected", "degree_total")[: 2 if name == "live" else 3]:
                figures[f"{name}: `{key}`"] = sent[key], facts[key]
            letters = (folder / name / "dead-letters.jsonl").read_text().splitlines()
            figures[f"{name}: dead letters"] = sent["rejected"], len(letters)
        clago("finalize", folder / "live", "-o", folder / "result")
        final, replayed = result_of(folder / "result"), _replayed(servers)
    agreeing = sum(final.get(node) == communities for node, communities in replayed.items())
    figures["live: nodes whose replayed memberships are those of `finalize`"] = (
        len(final | replayed),
        agreeing,
    )
    return Outcome(figures, consumer_kills, broker_kills)
