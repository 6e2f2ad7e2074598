import json
import resource
import signal
from contextlib import closing

import msgpack
import pytest
from kafka import KafkaProducer

from clago_stream import ClagoError, InputError, load
from clago_stream.checkpoint.folder import CheckpointWriter
from clago_stream.model.clag import Clag
from clago_stream.pipeline.settings import Schedule
from clago_stream.records.decoder import Decoder
from clago_stream.records.node_table import NodeTable
from clago_stream.settings import ModelSettings
from clago_stream.transport.address import Address
from tests.support.broker import create_topic
from tests.support.commands import clago
from tests.support.forking import Forked
from tests.support.ports import HOST, free_port
from tests.support.streams import (
    consume,
    log_of,
    random_records,
    saved_content,
    saved_records,
    send,
    wait_for,
)

RECORDS = list(random_records(120))


def messages(records, each=1):
    groups = (records[start : start + each] for start in range(0, len(records), each))
    return [b"".join(map(msgpack.packb, group)) for group in groups]


@pytest.fixture
def log(tmp_path):
    return log_of(tmp_path / "nodes.log", messages(RECORDS))


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "state"


def assert_holds(folder, records, settings):
    """The checkpoint is the bare model after exactly these records."""
    table, model = NodeTable(), Clag(settings)
    model.absorb(Decoder(table).decode_records(records).batch)
    state = load(folder)
    assert state.counters["records"] == len(records)
    assert state.nodes == table.ids().tolist()
    assert state.m.tolist() == model.m.tolist()
    assert (state.p != model.p()).nnz == 0


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(("each", "every"), [(1, None), (1, 1), (1, 50), (7, 10), (120, 3)])
def test_batch_size_and_interval_never_change_the_result(tmp_path, folder, method, each, every):
    log = log_of(tmp_path / "nodes.log", messages(RECORDS, each))
    consume(log, folder, k=5, method=method, seed=3, schedule=Schedule(every), until_end=True)
    assert_holds(folder, RECORDS, ModelSettings(5, method, 3))


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_checkpoints_fall_on_message_boundaries_and_each_can_be_resumed(tmp_path, folder, method):
    log = log_of(tmp_path / "nodes.log", messages(RECORDS, 7))
    consume(log, folder, k=5, method=method, schedule=Schedule(45), until_end=True)
    undisturbed = saved_content(folder)
    first, second, third = sorted(folder.glob("checkpoint-*"))
    for damaged, count in ((third, 98), (second, 49)):
        damaged.write_bytes(damaged.read_bytes()[:-1])
        assert_holds(folder, RECORDS[:count], ModelSettings(5, method))
    assert consume(log, folder, until_end=True).new_records == 120 - 49
    assert saved_content(folder) == undisturbed
    assert first.exists()


def test_nothing_new_writes_nothing(log, folder):
    consume(log, folder, until_end=True)
    assert consume(log, folder, schedule=Schedule(1, 1e-9), until_end=True).new_records == 0
    assert len(list(folder.glob("checkpoint-*"))) == 1


def test_an_empty_stream_gives_an_empty_checkpoint(tmp_path, folder):
    log = log_of(tmp_path / "nodes.log", [])
    consume(log, folder, k=5, until_end=True)
    assert_holds(folder, [], ModelSettings(5))
    consume(send(log, messages(RECORDS)), folder, until_end=True)
    assert_holds(folder, RECORDS, ModelSettings(5))


def test_a_bad_message_is_named_and_counted_once(tmp_path, folder, caplog):
    log = log_of(tmp_path / "nodes.log", [b"junk", msgpack.packb([1, [1, 2, 2]])])
    consume(log, folder, k=2, until_end=True)
    assert "rejected the message at partition 0, offset 32 " in caplog.text
    assert "neither msgpack" in caplog.text
    consume(send(log, [b"more junk"]), folder, until_end=True)
    consume(log, folder, until_end=True)
    assert load(folder).counters == {"records": 1, "rejected": 2, "self_loops": 1, "repeats": 1}


def test_what_precedes_damage_in_the_log_is_saved(log, folder):
    stored = bytearray(log.log.read_bytes())
    stored[-3] ^= 1
    log.log.write_bytes(stored)
    with pytest.raises(InputError, match="damaged"):
        consume(log, folder, k=5, until_end=True)
    assert_holds(folder, RECORDS[:-1], ModelSettings(5))


@pytest.mark.parametrize(("flag", "value"), [("k", 6), ("method", "fast"), ("seed", 0)])
def test_a_conflicting_setting_is_refused_by_name(log, folder, flag, value):
    settings = {"k": 5, "method": "paper", "seed": 3}
    consume(log, folder, until_end=True, **settings)
    with pytest.raises(InputError, match=f"--{flag} {value} conflicts.*--{flag} {settings[flag]}"):
        consume(log, folder, until_end=True, **{flag: value})
    assert consume(log, folder, until_end=True, **{flag: settings[flag]}).new_records == 0


def test_another_stream_is_refused(tmp_path, log, folder):
    consume(log, folder, k=5, until_end=True)
    with pytest.raises(InputError, match=r"other\.log is a different stream"):
        consume(log_of(tmp_path / "other.log", messages(RECORDS)), folder, until_end=True)


@pytest.mark.parametrize("bad", [{"records": 0}, {"seconds": 0}, {"seconds": float("nan")}])
def test_a_bad_schedule_is_refused(bad):
    with pytest.raises(InputError, match="checkpoint-"):
        Schedule(**bad)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_what_was_applied(tmp_path, folder, stop):
    log = log_of(tmp_path / "nodes.log", [*messages(RECORDS), b"junk"])
    flags = ("--k", 5, "--checkpoint-seconds", 3600)
    with Forked("consume", "--log", log.log, "--checkpoint-dir", folder, *flags) as process:
        assert any("rejected" in line for line in process.stderr)  # so it has reached the end
        assert saved_records(folder) == 0
        process.send_signal(stop)
        assert process.wait(60) == 0
        assert "Applied 120 records" in process.stderr.read()
    assert_holds(folder, RECORDS, ModelSettings(5))


def test_following_a_growing_log_with_the_folder_locked(tmp_path, folder):
    log = Address(tmp_path / "nodes.log")
    flags = ("--k", 5, "--checkpoint-seconds", 0.05)
    with Forked("consume", "--log", log.log, "--checkpoint-dir", folder, *flags) as process:
        assert any("waiting for log" in line for line in process.stderr)
        for end in (60, 120):
            send(log, messages(RECORDS[end - 60 : end]))
            wait_for(lambda end=end: saved_records(folder) == end, process)
        with pytest.raises(InputError, match="another consumer is using"):
            consume(log, folder, until_end=True)
        assert_holds(folder, RECORDS, ModelSettings(5))


def test_a_full_disk_stops_a_follower_and_loses_nothing(tmp_path, folder):
    log = log_of(tmp_path / "nodes.log", messages(RECORDS[:20]))
    consume(log, folder, k=5, until_end=True)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    limit = max(map(len, before.values()))
    send(log, messages(RECORDS[20:]))
    done = clago(
        *("consume", "--log", log.log, "--checkpoint-dir", folder, "--checkpoint-every", 100),
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    target = folder / "checkpoint-0000000002.clago"
    assert done.stderr.splitlines()[1:] == [f"error: cannot write {target}: File too large"]
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    consume(log, folder, until_end=True)
    assert_holds(folder, RECORDS, ModelSettings(5))


def test_plain_messages_from_another_kafka_client(bootstrap_servers, topic, folder):
    create_topic(bootstrap_servers, topic)
    address = Address(topic=topic, bootstrap_servers=bootstrap_servers)
    with closing(KafkaProducer(bootstrap_servers=bootstrap_servers)) as producer:
        for node, neighbours in RECORDS[:60]:
            producer.send(topic, msgpack.packb([node, neighbours]))
        producer.flush()
        consume(address, folder, k=5, until_end=True)
        for node, neighbours in RECORDS[60:]:
            producer.send(topic, json.dumps({"node": node, "neighbors": neighbours}).encode())
        producer.flush()
    assert consume(address, folder, until_end=True).new_records == 60
    assert_holds(folder, RECORDS, ModelSettings(5))


def test_an_unreachable_broker_is_named_and_frees_the_folder(folder):
    server = f"{HOST}:{free_port()}"
    address = Address(None, "nodes", server, {"bootstrap_timeout_ms": 300})
    with pytest.raises(ClagoError, match=f"cannot reach a Kafka broker at {server}"):
        consume(address, folder, k=5)
    with closing(CheckpointWriter(folder)) as writer:
        assert writer.newest() is None
