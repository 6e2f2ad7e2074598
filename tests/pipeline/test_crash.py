"""SIGKILL and a restart give the same bytes as an undisturbed run."""

import random
import signal
import time
from base64 import b64decode
from contextlib import closing

import msgpack
import psutil
import pytest
from kafka import KafkaAdminClient, KafkaProducer

from clago_stream.checkpoint.folder import read_newest
from clago_stream.cli.finalize import finalize
from clago_stream.transport.address import Address
from tests.support.broker import create_topic
from tests.support.commands import clago
from tests.support.forking import Forked
from tests.support.streams import (
    consume,
    random_records,
    saved_content,
    saved_records,
    send,
    wait_for,
)
from tests.support.watching import dead_letters

RECORD_COUNT = 6000


def drafts(folder):
    return list(folder.glob(".*.partial"))


def freeze_in_a_write(process, folder):
    """Stop the process. If it has a draft open, leave it stopped."""
    if not drafts(folder):
        return False
    process.send_signal(signal.SIGSTOP)
    wait_for(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED, process)
    if drafts(folder):
        return True
    process.send_signal(signal.SIGCONT)
    return False


def memberships(folder):
    output = folder.with_name(f"{folder.name}-result")
    finalize(folder, output)
    return (output / "memberships.csv").read_bytes()


@pytest.mark.parametrize(
    ("transport", "method"), [("log", "fast"), ("log", "paper"), ("kafka", "fast")]
)
def test_kills_change_nothing(tmp_path, request, topic, transport, method):
    if transport == "log":
        address = Address(tmp_path / "nodes.log")
        stream = ("--log", address.log)
    else:
        servers = request.getfixturevalue("bootstrap_servers")
        create_topic(servers, topic)
        address = Address(topic=topic, bootstrap_servers=servers)
        stream = ("--topic", topic, "--bootstrap-servers", servers)
    values = list(map(msgpack.packb, random_records(RECORD_COUNT, nodes=2000)))
    values[::500] = [value + b"\xc1" for value in values[::500]]  # to be rejected
    send(address, values)
    calm, killed = tmp_path / "calm", tmp_path / "killed"
    consume(address, calm, k=20, method=method, until_end=True)

    command = ("consume", *stream, "--checkpoint-dir", killed, "--k", 20, "--method", method)
    chance = random.Random(f"{transport} {method}")
    for in_a_write in (False, True, False):
        before = saved_records(killed)
        with Forked(*command, "--checkpoint-every", chance.randint(1, 3)) as process:
            wait_for(lambda before=before: saved_records(killed) > before, process)
            if in_a_write:
                wait_for(lambda: freeze_in_a_write(process, killed), process)
            else:
                time.sleep(chance.uniform(0, 0.05))
        assert process.returncode == -signal.SIGKILL
        assert drafts(killed) or not in_a_write

    last = consume(address, killed, until_end=True)
    assert 0 < last.new_records < last.counters["records"]
    assert (last.counters["records"], last.counters["rejected"]) == (RECORD_COUNT - 12, 12)
    assert not drafts(killed)
    assert saved_content(killed) == saved_content(calm)
    assert memberships(killed) == memberships(calm)
    offsets = [[letter["offset"] for letter in dead_letters(each)] for each in (killed, calm)]
    assert offsets[0] == offsets[1]


def test_four_partitions_with_bad_messages_count_exactly(tmp_path, bootstrap_servers, topic):
    create_topic(bootstrap_servers, topic, partitions=4)
    chance, bad, degree_total = random.Random(4), [], 0
    with closing(KafkaProducer(bootstrap_servers=bootstrap_servers)) as producer:
        for place, (node, neighbours) in enumerate(random_records(RECORD_COUNT, nodes=2000)):
            degree = chance.randint(1, 5)
            degree_total += degree
            producer.send(topic, msgpack.packb([node, neighbours[:degree]]), partition=place % 4)
            if chance.random() < 0.3:
                key, value = str(place).encode(), msgpack.packb([node, [place], [-1]])
                bad.append((producer.send(topic, value, key, partition=place % 4), key, value))
        sent = [(each.get().partition, each.get().offset, key, value) for each, key, value in bad]

    folder = tmp_path / topic
    command = ("consume", "--topic", topic, "--bootstrap-servers", bootstrap_servers, "--k", 20)
    command += ("--checkpoint-dir", folder)
    for in_a_write in (True, False, True):
        before = saved_records(folder)
        with Forked(*command, "--checkpoint-every", chance.randint(10, 20)) as process:
            wait_for(lambda before=before: saved_records(folder) > before, process)
            if in_a_write:
                wait_for(lambda: freeze_in_a_write(process, folder), process)
        assert process.returncode == -signal.SIGKILL
    assert saved_records(folder) < RECORD_COUNT
    clago(*command, "--until-end")

    facts = read_newest(folder)[1].metadata
    assert (facts["counters"]["records"], facts["counters"]["rejected"]) == (RECORD_COUNT, len(bad))
    assert facts["figures"]["degree_total"] == degree_total
    letters = [
        (each["partition"], each["offset"], b64decode(each["key"]), b64decode(each["bytes"]))
        for each in dead_letters(folder)
    ]
    assert sorted(letters) == sorted(sent)
    with KafkaAdminClient(bootstrap_servers=bootstrap_servers) as admin:
        [offsets] = admin.list_group_offsets(f"clago-{topic}").values()
    committed = {str(key.partition): place.offset for key, place in offsets.items()}
    assert committed == facts["bookmark"]["positions"]
