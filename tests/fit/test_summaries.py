"""A checkpoint alone gives the communities of `run`."""

import json
import logging
import pickle
import shutil
from contextlib import closing
from dataclasses import replace
from time import sleep

import msgpack
import networkx as nx
import numpy as np
import pytest
from kafka import KafkaAdminClient, KafkaProducer

from clago_stream import Clago, InputError, load
from clago_stream.checkpoint.folder import read_newest
from clago_stream.cli.finalize import finalize
from clago_stream.cli.run import run
from clago_stream.evaluate.lfr import LfrSettings, generate_lfr
from clago_stream.evaluate.measures import compare
from clago_stream.output.files import read_communities
from clago_stream.output.memberships import read_memberships
from clago_stream.pipeline.settings import Schedule
from clago_stream.transport.address import Address
from tests.support.broker import create_topic
from tests.support.commands import clago
from tests.support.graphs import random_graph, traded
from tests.support.paths import FIXTURES, VERSION_1
from tests.support.streams import consume, log_of, produced, saved_content

NOISY = LfrSettings(3000, 60, 100, 100, 300, mixing=0.3, overlap=0.5, memberships=4, seed=3)


@pytest.fixture(scope="module")
def noisy():
    return generate_lfr(NOISY)


def streamed(folder, graph, passes=1, **flags):
    consume(produced(folder / "log", graph, passes), folder / "state", until_end=True, **flags)
    return finalized(folder)


def finalized(folder, **flags):
    finalize(folder / "state", folder / "out", **flags)
    return json.loads((folder / "out/summary.json").read_text())


def enmi(folder, truth):
    ids, memberships = read_memberships(folder / "out")
    return compare(memberships[np.argsort(np.array(ids, int))], truth)["enmi"]


def records_of(graph):
    return [(node, list(graph[node])) for node in graph]


@pytest.mark.parametrize("weighted", [False, True])
def test_summaries_that_hold_every_edge_give_the_bytes_of_run(tmp_path, weighted, caplog):
    graph, path = nx.les_miserables_graph(), tmp_path / "edges.txt"
    nx.write_edgelist(graph, path, data=weighted and ["weight"])
    clago("produce", path, "--log", tmp_path / "log", "--passes", 1)
    consume(Address(tmp_path / "log"), tmp_path / "state", until_end=True)
    with caplog.at_level(logging.INFO, "clago_stream"):
        summaries = finalized(tmp_path)["summaries"]
    assert summaries == {"size": 40, "edges": 254, "part_of_edges": 1, "enough": True}
    assert "hold every edge" in caplog.text
    run(path, tmp_path / "batch")
    for name in ("memberships.csv", "communities.txt"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "batch" / name).read_bytes()


def test_one_pass_is_enough_and_more_change_nothing(tmp_path, noisy):
    graph, truth = noisy
    summaries = streamed(tmp_path, graph)["summaries"]
    assert enmi(tmp_path, truth) > 0.97
    assert summaries["part_of_edges"] == pytest.approx(summaries["edges"] / graph.edge_count)
    once = (tmp_path / "out/memberships.csv").read_bytes()
    streamed(tmp_path, graph, passes=4)
    assert (tmp_path / "out/memberships.csv").read_bytes() == once


def test_small_summaries_of_a_noisy_graph_get_advice_that_works(tmp_path, noisy, caplog):
    graph, truth = noisy
    assert not streamed(tmp_path, graph, summary_size=8)["summaries"]["enough"]
    assert enmi(tmp_path, truth) < 0.8
    advised = int(caplog.text.split("--summary-size ")[1].split(",")[0])
    assert streamed(tmp_path, graph, summary_size=advised)["summaries"]["enough"]
    assert enmi(tmp_path, truth) > 0.97
    with pytest.raises(InputError, match="--summary-size 8 conflicts"):
        streamed(tmp_path, graph, summary_size=8)


def test_a_changed_graph_is_followed_and_keeps_its_ids(tmp_path, noisy):
    communities = streamed(tmp_path, noisy[0])["communities"]
    graph, truth = traded(*noisy, part=0.2)
    consume(produced(tmp_path / "log", graph), tmp_path / "state", until_end=True)
    assert finalized(tmp_path, previous=tmp_path / "out")["kept_ids"] == communities
    assert enmi(tmp_path, truth) > 0.95


def test_a_later_record_wins_whichever_partition_is_read_first(tmp_path, bootstrap_servers, topic):
    create_topic(bootstrap_servers, topic, partitions=2)
    address = Address(topic=topic, bootstrap_servers=bootstrap_servers)
    sent = [(0, 2000, ["a", ["new"]]), (1, 1000, ["a", ["old"]])]
    sent += [(1, 5000, ["b", ["old"]]), (1, 4000, ["b", ["new"]])]  # a clock that stepped back
    with closing(KafkaProducer(bootstrap_servers=bootstrap_servers)) as producer:
        for partition, time, record in sent:
            producer.send(
                topic, msgpack.packb(record), partition=partition, timestamp_ms=time
            ).get()
            consume(address, tmp_path / "state", until_end=True)
    finalized(tmp_path)
    assert read_communities(tmp_path / "out/communities.txt") == [["a", "b", "new"]]


def test_weights_alone_can_tell_the_groups(tmp_path):
    graph = random_graph(0, 300, 1.0, weighted=True)
    sources = np.repeat(np.arange(300), np.diff(graph.starts))
    weights = graph.weights * np.where(sources // 30 == graph.neighbours // 30, 50, 1)
    assert streamed(tmp_path, replace(graph, weights=weights))["summaries"]["part_of_edges"] < 0.3
    found = sorted(
        list(map(int, each)) for each in read_communities(tmp_path / "out/communities.txt")
    )
    assert found == np.arange(300).reshape(10, 30).tolist()


def test_counts_place_the_nodes_that_no_summary_kept():
    random = np.random.default_rng(0)
    records = [
        (f"{side}-user{user}", [f"{side}-item{item}" for item in random.choice(3000, 600, False)])
        for user in range(30)
        for side in "ab"
    ]
    model = Clago(k=2).partial_fit(records)
    assert model.summary_["unassigned_nodes"] == 0
    assert [len({node[0] for node in each}) for each in model.communities_] == [1, 1]


@pytest.mark.parametrize(("nodes", "degree"), [(300, 299), (70_000, 50)])
def test_a_checkpoint_holds_at_most_256_bytes_a_node(tmp_path, nodes, degree):
    rows = (np.arange(nodes)[:, None] + np.arange(degree + 1)) % nodes
    values = [msgpack.packb([row[0], row[1:]]) for row in rows.tolist()]
    consume(log_of(tmp_path / "log", values), tmp_path / "state", until_end=True)
    assert read_newest(tmp_path / "state")[0].stat().st_size <= 256 * nodes


def test_neither_batches_nor_resuming_change_the_summaries(tmp_path):
    random = np.random.default_rng(1)
    records = [[int(node), random.choice(200, 20).tolist()] for node in random.choice(200, 300)]
    for record in records[100::7]:
        record.append(random.lognormal(size=20).tolist())
    values = list(map(msgpack.packb, records))
    consume(log_of(tmp_path / "a.log", values), tmp_path / "a", summary_size=5, until_end=True)
    for part in (values[:90], values[90:]):
        log = log_of(tmp_path / "b.log", part)
        consume(log, tmp_path / "b", summary_size=5, schedule=Schedule(13), until_end=True)
    assert saved_content(tmp_path / "a") == saved_content(tmp_path / "b")


def test_summaries_leave_the_online_update_alone(tmp_path, noisy):
    log = produced(tmp_path / "log", noisy[0])
    for size in (0, 40):
        consume(log, tmp_path / str(size), summary_size=size, until_end=True)
    without, default = load(tmp_path / "0"), load(tmp_path / "40")
    assert (without.p != default.p).nnz == 0
    assert without.m.tolist() == default.m.tolist()


def test_while_summaries_fill_the_counts_are_used(tmp_path, noisy, caplog):
    graph, truth = noisy
    streamed(tmp_path, graph, passes=5, summary_size=0)
    before = enmi(tmp_path, truth)
    rows = np.split(graph.neighbours, graph.starts[1:-1])
    values = [msgpack.packb([node, row.tolist()]) for node, row in enumerate(rows)]
    for part, filling in ((values[::3], True), (values, False)):
        caplog.clear()
        consume(log_of(tmp_path / "log", part), tmp_path / "state", summary_size=40, until_end=True)
        assert ("summaries" not in finalized(tmp_path)) == filling
        assert ("still filling" in caplog.text) == filling
        assert enmi(tmp_path, truth) > (before - 0.02 if filling else 0.97)


@pytest.mark.parametrize("name", ["fast", "no-k", "paper"])
def test_version_1_finalizes_as_its_release_did(tmp_path, name, caplog):
    finalize(VERSION_1 / name, tmp_path)
    released = FIXTURES / "version-1-results" / f"{name}.csv"
    assert (tmp_path / "memberships.csv").read_text() == released.read_text()
    assert ("has no summaries" in caplog.text) == (name != "paper")


def test_version_1_gains_summaries_on_resuming(tmp_path):
    shutil.copytree(VERSION_1 / "no-k", tmp_path / "state")
    assert json.loads(clago("inspect", tmp_path / "state", "--json").stdout)["format_version"] == 1
    consume(Address(VERSION_1 / "nodes.log"), tmp_path / "state", until_end=True)
    facts = json.loads(clago("inspect", tmp_path / "state", "--json").stdout)
    assert (facts["format_version"], facts["settings"]["summary_size"]) == (2, 40)


@pytest.mark.parametrize(("name", "edges"), [("plain", 31), ("weighted", 32)])
def test_version_2_opens_and_resumes(tmp_path, name, edges):
    fixtures = FIXTURES / "version-2"
    shutil.copytree(fixtures / name, tmp_path / "state")
    assert finalized(tmp_path)["summaries"]["edges"] == edges
    assert (
        consume(Address(fixtures / f"{name}.log"), tmp_path / "state", until_end=True).new_records
        == 1
    )
    finalized(tmp_path)
    found = sorted(map(set, read_communities(tmp_path / "out/communities.txt")), key=min)
    assert found[0] >= {*map(str, range(6)), "ann"}
    assert found[1] == set(map(str, range(6, 12)))


def test_partial_fit_finds_what_fit_finds_and_survives_a_pickle():
    graph = nx.relaxed_caveman_graph(12, 15, 0.2, seed=1)
    records = records_of(graph)[::-1]
    model = pickle.loads(pickle.dumps(Clago().partial_fit(records[:100]))).partial_fit(
        records[100:]
    )
    expected = Clago().fit(graph).communities_
    assert sorted(map(sorted, model.communities_)) == sorted(map(sorted, expected))
    assert model.nodes_[0] == records[0][0]
    assert model.place(model.communities_[3]) == {3: 1.0}
    with pytest.raises(InputError, match="summary_size cannot change"):
        model.set_params(summary_size=8).partial_fit(records)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (("--method", "paper", "--k", 2, "--summary-size", 8), "keeps no summaries"),
        (("--live", "--summary-size", 8), "keeps every edge"),
        (("--summary-size", -1), "summary-size must be"),
    ],
)
def test_refusals(tmp_path, flags, reason):
    stream = ("--log", tmp_path / "log", "--checkpoint-dir", tmp_path / "state")
    assert reason in clago("consume", *stream, *flags, status=2).stderr


def test_reading_again_takes_a_later_record_from_an_added_partition(
    tmp_path, bootstrap_servers, topic
):
    create_topic(bootstrap_servers, topic)
    stream = {"topic": topic, "bootstrap_servers": bootstrap_servers}

    def send(partition, *records):
        with closing(KafkaProducer(bootstrap_servers=bootstrap_servers)) as producer:
            for record in records:
                producer.send(topic, msgpack.packb(record), partition=partition).get()

    send(0, ["x", ["y"]], ["a", ["old"]])
    with KafkaAdminClient(bootstrap_servers=bootstrap_servers) as admin:
        admin.create_partitions({topic: 2})
        while len(admin.describe_topics([topic])[0]["partitions"]) < 2:
            sleep(0.05)
    send(1, ["a", ["new"]], ["x", ["y"]])
    consume(Address(**stream), tmp_path / "state", until_end=True)
    for flags in ({}, stream):
        finalized(tmp_path, **flags)
        assert sorted(read_communities(tmp_path / "out/communities.txt")) == [
            ["a", "new"],
            ["x", "y"],
        ]


def test_one_cut_record_does_not_bring_back_nodes_that_lost_their_edges():
    def users(items):
        return [(f"user{user}", [f"item{each}" for each in items]) for user in range(30)]

    hub = ("hub", [f"user{user}" for user in range(30)] + [f"item{each}" for each in range(11)])
    model = Clago().partial_fit([*users(range(30)), *users(range(15)), hub])
    assert model.summary_["unassigned_nodes"] == 15


def test_weights_too_small_to_divide_by_are_refused():
    with pytest.raises(InputError, match="scale the weights up"):
        _ = Clago(weight_scale="raw").partial_fit([(1, [2, 3], [1e-320] * 2)]).labels_


def test_a_raised_size_is_kept_though_no_record_follows(tmp_path):
    log = log_of(tmp_path / "log", [b"[1, [2]]"])
    for size in (4, 50):
        consume(log, tmp_path / "state", summary_size=size, until_end=True)
    assert finalized(tmp_path)["summaries"]["size"] == 50
