"""`consume --live`, and `finalize`, `inspect` and `load` on its checkpoints."""

import json
import logging
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from kafka import KafkaProducer

from clago_stream import InputError, load
from clago_stream.cli.consume import consume as command
from clago_stream.cli.inspect import inspect
from clago_stream.pipeline.live.engine import LiveEngine, LiveSetup
from clago_stream.pipeline.settings import LiveOptions, Schedule
from clago_stream.records.frame import pack
from clago_stream.records.parts import split
from clago_stream.records.plain import flatten
from clago_stream.transport.address import Address
from tests.support.broker import create_topic
from tests.support.commands import clago
from tests.support.live_streams import (
    changing_records,
    clique,
    finalized,
    folded,
    lines,
    packed,
    result_of,
)
from tests.support.paths import VERSION_1
from tests.support.streams import consume, log_of, saved_records
from tests.support.watching import read_topic

FILES = ("memberships.jsonl", "events.jsonl")
TWO = clique(range(6)) + clique(range(6, 12))


def run(folder, records=(), **flags):
    """Add the records to the folder's log, and consume it to the end."""
    log = log_of(folder.with_suffix(".log"), packed(records)).log
    command(folder, log, until_end=True, **{"live": True} | flags)
    return folder


def engine(**settings):
    return partial(LiveEngine.open, setup=LiveSetup(LiveOptions(**settings)))


def published(folder):
    return folded(lines(folder / "memberships.jsonl"))


def groups(memberships):
    ids = {each for ids in memberships.values() for each in ids}
    return sorted(sorted(int(n) for n in memberships if each in memberships[n]) for each in ids)


@contextmanager
def following(address, folder, **settings):
    """Yield a way to wait for something while a consumer follows the stream."""
    stop = Event()

    def wait(condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert not consumer.done(), consumer.result()
            assert time.monotonic() < deadline
            time.sleep(0.005)

    with ThreadPoolExecutor(1) as thread:
        options = {"open_engine": engine(**settings), "should_stop": stop.is_set}
        consumer = thread.submit(consume, address, folder, schedule=Schedule(None, 1e6), **options)
        try:
            yield wait
        finally:
            stop.set()
        consumer.result()


def test_output_folds_to_the_result_and_depends_on_the_log_alone(tmp_path):
    records = list(changing_records())
    one = run(tmp_path / "one", records)
    other = run(tmp_path / "other", records, checkpoint_every=97, threads=1)
    for name in FILES:
        assert (one / name).read_bytes() == (other / name).read_bytes()
        entries = lines(one / name)
        assert [entry["seq"] for entry in entries] == list(range(len(entries)))
    assert list(entries[0])[:5] == ["seq", "time", "event", "from", "to"]
    assert {entry["time"] for entry in entries} == {None}
    output = finalized(one)
    assert published(one) == result_of(output)
    ids = json.loads((output / "summary.json").read_text())["community_ids"]
    for own, line in zip(ids, (output / "communities.txt").read_text().splitlines(), strict=True):
        assert set(line.split()) == {node for node, its in published(one).items() if own in its}
    assert len(list((other / "journal").iterdir())) <= 3


def test_ids_last_and_unknown_removals_are_counted(tmp_path, capsys):
    folder = run(tmp_path / "state", TWO)
    before = published(folder)
    assert groups(before) == [list(range(6)), list(range(6, 12))]
    changes = [[0, None], [99, None], {"remove": [1, 7], "time": 5}, {"add": [1]}]
    run(folder, changes + clique(range(20, 24)))
    assert all(published(folder)[node] == before[node] for node in map(str, range(1, 12)))
    assert "0" not in published(folder)
    birth = lines(folder / "events.jsonl")[-1]
    assert (birth["event"], birth["time"], birth["to"]) == ("birth", 5, published(folder)["20"])
    inspect(folder, as_json=True)
    facts = json.loads(capsys.readouterr().out)
    expected = {"records": 39, "rejected": 1, "nodes": 15, "edges": 31, "degree_total": 62}
    expected |= {"communities": 3, "unknown_edges": 1, "unknown_nodes": 1, "format_version": 2}
    assert {name: facts[name] for name in expected} == expected

    state = load(folder)
    assert sorted(state.m) == [12, 20, 30]
    np.testing.assert_allclose(state.p.sum(axis=1), 1)
    assert state.p[state.community_ids.index(birth["to"][0]), state.nodes.index(20)] == 0.25
    large = result_of(finalized(folder, min_size=5, disjoint=True))
    assert (large["20"], large["7"]) == ([], before["7"])


def test_a_split_record_waits_in_the_journal_for_its_last_part(tmp_path):
    folder, names = tmp_path / "state", [f"{n:060000}" for n in range(20)]
    first, last = split(pack(flatten([["hub", names]])))
    log_of(tmp_path / "state.log", [*packed(TWO), first])
    assert len(published(run(folder))) == 12
    log_of(tmp_path / "state.log", [last])
    assert len(published(run(folder))) == 33
    assert (load(folder).counters["records"], load(folder).counters["rejected"]) == (31, 0)


def test_an_empty_stream(tmp_path):
    assert result_of(finalized(run(tmp_path / "state"))) == {}


def test_a_stop_does_not_settle_and_finalize_does(tmp_path, caplog):
    address, folder = log_of(tmp_path / "state.log", [*packed(TWO[:15]), b"?"]), tmp_path / "state"
    with pytest.raises(InputError, match="stopped at"):
        consume(address, folder, open_engine=engine(), until_end=True, on_error="fail")
    assert not published(folder)
    assert groups(result_of(finalized(folder))) == [list(range(6))]
    assert "ids from 0 up are provisional" in caplog.text
    assert groups(published(run(folder))) == [list(range(6))]


def test_a_window_follows_the_records_own_times(tmp_path):
    folder = run(tmp_path / "state", clique(range(6), time=0), window="1m")
    run(folder, [*clique(range(6, 12), time=50), [11, None]])
    assert len(published(folder)) == 11
    run(folder, clique(range(20, 24), time=70))
    assert groups(published(folder)) == [list(range(6, 11)), list(range(20, 24))]


def test_a_follower_publishes_without_a_checkpoint_and_ages_a_quiet_stream(tmp_path):
    log, folder = tmp_path / "state.log", tmp_path / "state"
    with following(Address(log), folder, window=0.5) as wait:
        log_of(log, [b"".join(packed(TWO))])
        wait(lambda: len(lines(folder / "memberships.jsonl")) == 24)
        assert not published(folder)
        assert saved_records(folder) == 0
    kinds = [event["event"] for event in lines(folder / "events.jsonl")]
    assert kinds == ["birth", "birth", "death", "death"]


def test_kafka_timestamps_tombstones_and_topics(tmp_path, bootstrap_servers, topic):
    create_topic(bootstrap_servers, topic)
    with closing(KafkaProducer(bootstrap_servers=bootstrap_servers)) as producer:
        for first, stamp in ((0, 1_000), (6, 100_000)):
            value = b"".join(packed(clique(range(first, first + 6))))
            producer.send(topic, value, timestamp_ms=stamp).get()
        stream = {"topic": topic, "bootstrap_servers": bootstrap_servers, "until_end": True}
        command(tmp_path, live=True, window="60", memberships_topic=f"{topic}-out", **stream)
        producer.send(topic, None, b"7").get()
    command(tmp_path, live=True, **stream)
    assert load(tmp_path).nodes == [6, 8, 9, 10, 11]
    assert lines(tmp_path / "events.jsonl")[0]["time"] == 100
    by_seq = {
        int(dict(each.headers)["seq"]): each
        for each in read_topic(bootstrap_servers, f"{topic}-out", 7)
    }
    assert json.loads(by_seq[0].value) == {"seq": 0, "node": 6, "communities": [0], "gamma": [1]}
    assert (by_seq[6].key, by_seq[6].value) == (b"7", None)


@pytest.mark.parametrize("window", [None, "10"])
def test_starting_from_a_result_keeps_its_numbers(tmp_path, caplog, window):
    graph, result = tmp_path / "graph.txt", tmp_path / "memberships.csv"
    graph.write_text("".join("{} {}\n".format(*record["add"]) for record in TWO))
    start = {"start_from": tmp_path, "graph": graph, "window": window}
    result.write_text("node,community,gamma\n1,two,1\n")
    with pytest.raises(InputError, match="line 2"):
        run(tmp_path / "state", **start)
    rows = "".join(f"{node},{9 if node < 6 else 4},1\n" for node in range(12))
    result.write_text("node,community,gamma\n" + rows)
    folder = run(tmp_path / "state", **start)
    assert published(folder) == result_of(tmp_path)
    with caplog.at_level(logging.INFO, "clago_stream"):
        run(folder, clique(range(20, 24), time=3), **start)
    assert "--start-from is ignored" in caplog.text
    assert published(folder) == result_of(tmp_path) | {str(n): [10] for n in range(20, 24)}


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ({"k": 3}, "--k cannot go with --live"),
        ({"method": "paper"}, "--method paper cannot"),
        ({"live": False, "settle_every": 5}, "--settle-every needs --live"),
        ({"live": False}, "was made with --live"),
        ({"max_memberships": 2}, "--max-memberships 2 conflicts"),
        ({"window": "soon"}, "--window must be"),
        ({"start_from": Path("out")}, "needs --graph"),
        ({"events_topic": "a"}, "needs --bootstrap-servers"),
        ({"events_file": Path("a"), "memberships_file": Path("a")}, "cannot share"),
    ],
)
def test_refusals(tmp_path, flags, reason):
    folder = run(tmp_path / "state", TWO)
    with pytest.raises(InputError, match=reason):
        run(folder, **flags)


def test_what_is_anothers_is_left_alone(tmp_path):
    log = log_of(tmp_path / "batch.log", packed([[1, [2]]])).log
    arguments = ("consume", "--log", log, "--checkpoint-dir", tmp_path / "batch", "--until-end")
    clago(*arguments, env={"CLAGO_THREADS": "1"})
    assert "--threads needs --live" in clago(*arguments, "--threads", 1, status=2).stderr
    with pytest.raises(InputError, match="made without --live"):
        run(tmp_path / "batch")
    taken = run(tmp_path / "state", TWO) / "events.jsonl"
    with pytest.raises(InputError, match="is not empty"):
        run(tmp_path / "new", TWO, events_file=taken)


def test_version_1_live_opens_and_resumes(tmp_path):
    folder = shutil.copytree(VERSION_1 / "live", tmp_path / "live")
    before = result_of(finalized(folder))
    assert groups(before) == [list(range(6)), list(range(6, 12))]
    command(folder, VERSION_1 / "changes.log", until_end=True, live=True)
    del before["0"]
    assert published(folder) == before | {"ann": before["7"]}


def test_version_1_without_k_opens_and_resumes(tmp_path):
    folder = shutil.copytree(VERSION_1 / "no-k", tmp_path / "no-k")
    assert load(folder).m.sum() == 31.5
    assert consume(Address(VERSION_1 / "nodes.log"), folder, until_end=True).new_records == 6
    assert load(folder).m.sum() == 31.5 + 14
