"""After SIGKILL a live consumer misses nothing, and a repeated seq has the same content."""

import json
import random
import signal
import time
from contextlib import closing

import pytest
from kafka import KafkaProducer

from clago_stream import InputError
from clago_stream.checkpoint.folder import read_newest
from clago_stream.cli.consume import consume
from clago_stream.transport.address import Address
from tests.support.broker import create_topic
from tests.support.forking import Forked
from tests.support.live_streams import changing_records, finalized, folded, lines, packed, result_of
from tests.support.streams import log_of, saved_content, saved_records, wait_for
from tests.support.topics import read
from tests.support.watching import read_topic

FILES = ("memberships.jsonl", "events.jsonl")


def files(folder):
    return [(folder / name).read_bytes() for name in FILES]


def test_kills_change_nothing_on_a_log(tmp_path):
    values = packed(changing_records(changes=1000))
    values[::500] = [b"?"] * len(values[::500])
    log, calm, killed = log_of(tmp_path / "a.log", values).log, tmp_path / "calm", tmp_path / "kill"
    consume(calm, log, until_end=True, live=True)
    command = ("consume", "--live", "--log", log, "--checkpoint-dir", killed, "--until-end")
    for goal in (300, 900):
        with Forked(*command, "--checkpoint-every", 40) as process:
            wait_for(lambda goal=goal: saved_records(killed) > goal, process)
        assert process.returncode == -signal.SIGKILL
    assert saved_records(killed) < saved_records(calm)
    consume(killed, log, until_end=True, live=True)
    assert files(killed) == files(calm)
    assert saved_content(killed) == saved_content(calm)
    results = [(finalized(each) / "memberships.csv").read_bytes() for each in (killed, calm)]
    assert results[0] == results[1]


def test_ticks_are_replayed_after_a_fall_back_to_the_oldest_checkpoint(tmp_path, caplog):
    log, folder = tmp_path / "a.log", tmp_path / "state"
    values = packed(changing_records())
    for first in range(0, len(values), 250):  # each run ends with a tick
        log_of(log, values[first : first + 250])
        consume(folder, log, until_end=True, live=True)
        if first == 0:
            backup = read_newest(folder)[0]
            backed_up = backup.read_bytes()
    expected = files(folder)
    assert len(list((folder / "journal").iterdir())) == 2
    for path in sorted(folder.glob("checkpoint-*"))[1:]:
        path.write_bytes(b"damaged")
    with pytest.raises(InputError, match="different stream"):
        consume(folder, log_of(tmp_path / "b.log", values).log, until_end=True, live=True)
    consume(folder, log, until_end=True, live=True)
    assert files(folder) == expected

    for path in folder.glob("checkpoint-*"):
        path.unlink()
    backup.write_bytes(backed_up)
    consume(folder, log, until_end=True, live=True)
    assert "does not reach back" in caplog.text
    assert saved_records(folder) == len(values)
    assert folded(lines(folder / FILES[0])) == result_of(finalized(folder))


def entries_on(servers, topic):
    """Each seq once, in order, and how many messages were repeats."""
    messages, _ = read(Address(topic=topic, bootstrap_servers=servers))

    by_seq = {}
    for message in read_topic(servers, topic, len(messages)):
        content = (message.key, message.value)
        assert by_seq.setdefault(int(dict(message.headers)["seq"]), content) == content
    assert sorted(by_seq) == list(range(len(by_seq)))
    return [by_seq[seq] for seq in sorted(by_seq)], len(messages) - len(by_seq)


def test_kills_while_following_four_partitions(tmp_path, bootstrap_servers, topic):
    out, events, folder = f"{topic}-out", f"{topic}-events", tmp_path / "state"
    create_topic(bootstrap_servers, topic, partitions=4)
    create_topic(bootstrap_servers, out, partitions=2)
    command = ("consume", "--live", "--topic", topic, "--bootstrap-servers", bootstrap_servers)
    command += ("--checkpoint-dir", folder, "--memberships-topic", out, "--events-topic", events)
    values, chance = packed(changing_records(changes=600)), random.Random(1)
    total = len(values)

    def published():
        return len(read(Address(topic=out, bootstrap_servers=bootstrap_servers))[0])

    with closing(KafkaProducer(bootstrap_servers=bootstrap_servers)) as producer:

        def send(count):
            for value in values[:count]:
                producer.send(topic, value, partition=chance.randrange(4))
            del values[:count]
            producer.flush()

        for schedule in (("--checkpoint-every", 500), ("--checkpoint-seconds", 1000)):
            before = published()
            with Forked(*command, *schedule) as process:
                send(100)
                wait_for(lambda before=before: published() > before, process)
                for _ in range(12):
                    send(60)
                    time.sleep(chance.uniform(0, 0.04))  # so that ticks fall among the records
            assert process.returncode == -signal.SIGKILL
        send(len(values))
    consume(folder, None, topic, bootstrap_servers, until_end=True, live=True)

    assert saved_records(folder) == total
    entries, repeats = entries_on(bootstrap_servers, out)
    assert repeats > 0
    latest = {key.decode(): value for key, value in entries}
    communities = {key: json.loads(value)["communities"] for key, value in latest.items() if value}
    assert communities == result_of(finalized(folder))
    assert entries_on(bootstrap_servers, events)[0]
