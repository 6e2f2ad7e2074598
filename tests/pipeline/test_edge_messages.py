"""Topics of edges, through the commands."""

import json
import re
import shlex
import subprocess
import sys
import uuid
from contextlib import closing
from urllib.error import HTTPError
from urllib.request import urlopen

import msgpack
import networkx as nx
import numpy as np
import pytest
from kafka import KafkaProducer

from clago_stream import load
from clago_stream.cli.consume import consume
from clago_stream.cli.finalize import finalize
from clago_stream.cli.produce import produce
from clago_stream.cli.run import run
from clago_stream.errors import InputError
from clago_stream.transport.address import Address
from tests.support.broker import create_topic
from tests.support.commands import clago
from tests.support.forking import Forked
from tests.support.live_streams import lines
from tests.support.messages import as_json
from tests.support.paths import ROOT
from tests.support.ports import HOST, free_port
from tests.support.registry import Registry
from tests.support.serializers import AVRO, FIELDS, JSON_SCHEMA, payment, protobuf_class, serialized
from tests.support.streams import log_of, saved_records, wait_for
from tests.support.topics import read, values_of

PLANTED = nx.planted_partition_graph(6, 25, 0.6, 0.02, seed=1)
GRAPH = nx.relabel_nodes(PLANTED, {node: str(uuid.UUID(int=node**9)) for node in PLANTED})
EDGES = [(u, v, 1.0 + at % 4) for at, (u, v) in enumerate(GRAPH.edges)]
GRAPH.add_weighted_edges_from(EDGES)


def result(folder, values, final=None, **flags):
    log = log_of(folder / "log", map(as_json, values)).log
    consume(folder / "state", log, until_end=True, on_error="fail", **flags)
    finalize(folder / "state", folder / "out", **final or {})
    return (folder / "out/memberships.csv").read_bytes()


@pytest.mark.parametrize("flags", [{}, {"summary_size": 9}, {"live": True}], ids=str)
def test_every_form_of_a_graph_gives_the_same_communities(tmp_path, flags):
    rows, payments = (
        [{"src": u, "dst": v, "w": w} for u, v, w in EDGES],
        [payment(*e) for e in EDGES],
    )
    changes = [{"before": None, "after": row, "op": "c"} for row in rows]
    records = [
        [node, list(GRAPH[node]), [e["weight"] for e in GRAPH[node].values()]] for node in GRAPH
    ]
    with Registry() as registry:
        framed = {"schema_registry": registry.url, **FIELDS}
        forms = [
            (rows, {}),
            ([as_json(row, indent=2) for row in rows], {}),
            (list(map(msgpack.packb, rows)), {}),
            (payments, FIELDS),
            (changes, {}),
            ([{"schema": {}, "payload": each} for each in changes], {}),
            (serialized("avro", AVRO, registry.url, payments), framed),
            (serialized("json", JSON_SCHEMA, registry.url, payments), framed),
            (serialized("protobuf", protobuf_class(tmp_path), registry.url, payments), framed),
        ]
        if "live" not in flags:  # there the ids follow the order of arrival
            forms += [(records, {}), (rows[::-1] + [row | {"w": 0.5} for row in rows], {})]
        found = {
            result(tmp_path / str(at), values, **flags | given)
            for at, (values, given) in enumerate(forms)
        }
    assert len(found) == 1
    if not flags:
        nx.write_weighted_edgelist(GRAPH, tmp_path / "edges.txt")
        run(tmp_path / "edges.txt", tmp_path / "batch")
        assert found == {(tmp_path / "batch/memberships.csv").read_bytes()}


def test_edges_count_as_degree_and_the_part_kept_is_estimated(tmp_path):
    result(tmp_path, [{"u": u, "v": v} for u, v, _ in EDGES], summary_size=5)
    assert load(tmp_path / "state").m.sum() == 2 * len(EDGES)
    kept = json.loads((tmp_path / "out/summary.json").read_text())["summaries"]
    assert kept["part_of_edges"] == pytest.approx(kept["edges"] / len(EDGES), rel=0.15)


def test_the_fields_are_remembered_for_resuming_and_for_reading_again(tmp_path):
    payments = [payment(*each) for each in EDGES]
    result(tmp_path, payments[:500], summary_size=3, **FIELDS)
    result(tmp_path, payments[500:], final={"log": tmp_path / "log"})
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["edges"], summary["communities"]) == (len(EDGES), 6)


def test_a_tombstone_after_a_restart_still_follows_a_delete(tmp_path, bootstrap_servers, topic):
    create_topic(bootstrap_servers, topic)
    events = [{"op": "c", "after": {"u": 1, "v": other}} for other in (2, 3)]
    with closing(KafkaProducer(bootstrap_servers=bootstrap_servers)) as producer:
        for value in (*events, {"op": "d", "before": {"u": 1, "v": 2}}, None):
            producer.send(topic, as_json(value), b"1").get()
            consume(
                tmp_path, None, topic, bootstrap_servers, live=True, until_end=True, on_error="fail"
            )
    assert load(tmp_path).p.nnz == 2


def health(port):
    try:
        return urlopen(f"http://{HOST}:{port}/health", timeout=5).read().decode()
    except HTTPError as error:
        return error.read().decode()
    except OSError:
        return ""


def test_a_registry_that_is_away_is_waited_for_and_rejects_nothing(tmp_path):
    with Registry() as first:
        log = log_of(
            tmp_path / "log", serialized("avro", AVRO, first.url, [payment(*e) for e in EDGES])
        ).log
    port, url = free_port(), first.url.replace("//", "//ann:hidden@")
    command = ["consume", "--log", log, "--checkpoint-dir", tmp_path / "state", "--until-end"]
    command += [
        "--schema-registry",
        url,
        "--source-field",
        "payer.id",
        "--target-field",
        "payee.id",
    ]
    for comes_back in (False, True):
        with Forked(*command, "--metrics-port", port) as process:
            wait_for(lambda: "schema registry" in health(port), process)
            if comes_back:
                with Registry(first.server_port) as second:
                    second.schemas, second.login = first.schemas, "ann:hidden"
                    process.wait(120)
            else:
                process.terminate()
            said = process.stderr.read()
            assert (process.wait(), said.count("waiting for it")) == (0, 1)
        assert saved_records(tmp_path / "state") == len(EDGES) * comes_back
        assert "hidden" not in said
    assert not lines(tmp_path / "state/dead-letters.jsonl")
    assert not [each for each in (tmp_path / "state").iterdir() if b"hidden" in each.read_bytes()]


@pytest.mark.parametrize("count", [3, 1500])
def test_a_stream_of_nothing_but_rejections_is_explained(tmp_path, count):
    log = log_of(tmp_path / "log", [as_json(payment("a", "b"))] * count).log
    said = clago(
        "consume",
        "--log",
        log,
        "--checkpoint-dir",
        tmp_path / "state",
        "--until-end",
        "--source",
        "payer",
    ).stderr
    [line] = [each for each in said.splitlines() if "every message" in each]
    assert "payer.id, payee.id, amount" in line
    assert "--source-field and --target-field" in line
    assert re.search("--source has no effect.*--source-field", said)


def test_one_good_message_spares_the_explanation(tmp_path, caplog):
    consume(tmp_path / "state", log_of(tmp_path / "log", [b"?", b"[1, [2]]"]).log, until_end=True)
    assert "rejected the message" in caplog.text
    assert "every message" not in caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "to,from,date,weight\nb,a,2024-03-05,2\nc,b,2024-03-04 01:00+01:00,1\n",
            [["b", "c", 1, "2024-03-04T00:00:00Z"], ["a", "b", 2, "2024-03-05T00:00:00Z"]],
        ),
        ("1 2 1700000009\n2 1 1700000001\n", [[2, 1, 1700000001], [1, 2, 1700000009]]),
        ("1700000009 1 2\n1700000001 2 1\n", [[2, 1, 1700000001], [1, 2, 1700000009]]),
        ("1 2 3\n2 1 3\n7 7 1\n", [[1, 2, 3], [7, 7, 1]]),
    ],
)
def test_produce_sends_a_history_in_order_of_time(tmp_path, text, expected):
    (tmp_path / "rows.csv").write_text(text)
    produce(tmp_path / "rows.csv", tmp_path / "log", edges=True)
    assert [
        list(json.loads(bytes(each)).values())
        for each in values_of(read(Address(tmp_path / "log"))[0])
    ] == expected


def test_produce_converts_times_and_merges_no_timed_rows(tmp_path):
    (tmp_path / "rows").write_text("1 2 1709510400500\n")
    produce(tmp_path / "rows", tmp_path / "log", edges=True, time_unit="ms")
    [sent] = values_of(read(Address(tmp_path / "log"))[0])
    assert json.loads(bytes(sent))["time"] == "2024-03-04T00:00:00.500000Z"
    with pytest.raises(InputError, match="leave out --repeats"):
        produce(tmp_path / "rows", tmp_path / "log", edges=True, repeats="sum")


def test_produce_resumes_edges(tmp_path):
    np.savetxt(tmp_path / "edges.txt", list(PLANTED.edges), "%d")
    produce(tmp_path / "edges.txt", tmp_path / "whole", edges=True)
    whole = values_of(read(Address(tmp_path / "whole"))[0])
    produce(
        tmp_path / "edges.txt", log_of(tmp_path / "part", whole[:100]).log, edges=True, resume=True
    )
    assert values_of(read(Address(tmp_path / "part"))[0]) == whole


def test_the_payments_page_runs(tmp_path, bootstrap_servers, topic):
    page = (ROOT / "docs/your-topic.md").read_text()
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.S | re.M))
    script = script.replace("localhost:9092", bootstrap_servers)
    script = re.sub(r"(--topic |TOPIC = \")(\w+)", rf"\1{topic}-\2", script)
    python = shlex.quote(sys.executable)
    tools = f'python() {{ {python} "$@"; }}; clago() {{ python -m clago_stream "$@"; }}\n'
    done = subprocess.run(
        ["bash", "-ec", tools + script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for said in re.findall(r"^```text\n(.*?)^```", page, re.S | re.M):
        for piece in " ".join(said.split()).split("..."):
            assert piece.strip() in done.stderr
    for name in ("communities", "recent", "replayed"):
        found = [
            each.split() for each in (tmp_path / name / "communities.txt").read_text().splitlines()
        ]
        assert sorted(
            {node[0] for node in each}.pop() for each in found if len(each) == 12
        ) == list("abc")
