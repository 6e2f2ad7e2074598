"""The files in producers/, consumers/ and config/, run as their headers say."""

import json
import subprocess
import sys
from itertools import combinations

import pytest

from clago_stream.cli.app import build_app
from clago_stream.output.files import read_communities
from tests.support.apache_kafka import java, needs_apache_kafka
from tests.support.broker import create_topic
from tests.support.paths import ROOT

CLIQUES = [[f"{side}{number}" for number in range(8)] for side in "ab"]


def example(name, *arguments):
    command = [sys.executable, ROOT / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return [line.split("\t") for line in done.stdout.splitlines()]


def in_process(*arguments):
    build_app()(list(map(str, arguments)), standalone_mode=False)


@pytest.fixture
def edges(tmp_path):
    lines = (f"{u} {v}\n" for clique in CLIQUES for u, v in combinations(clique, 2))
    (tmp_path / "edges.txt").write_text("".join(lines))
    return tmp_path / "edges.txt"


def test_a_plain_producer_feeds_the_command_and_the_library(
    edges, bootstrap_servers, topic, capsys
):
    create_topic(bootstrap_servers, topic, partitions=2)
    example("producers/plain_producer.py", edges, topic, bootstrap_servers)
    stream, state = ("--topic", topic, "--bootstrap-servers", bootstrap_servers), edges.parent / "s"
    in_process("consume", *stream, "--checkpoint-dir", state, "--until-end")
    in_process("inspect", state, "--json")
    facts = json.loads(capsys.readouterr().out)
    assert (facts["records"], facts["rejected"], facts["degree_total"]) == (16, 0, 16 * 7)

    found = example("consumers/embedded_model.py", topic, bootstrap_servers)
    assert {node for each in found for node in each} == {*CLIQUES[0], *CLIQUES[1]}
    assert all(len({node[0] for node in each}) == 1 for each in found)

    in_process("finalize", state, *stream, "--output-topic", f"{topic}-out")
    shares = dict(example("consumers/read_memberships.py", f"{topic}-out", bootstrap_servers))
    by_clique = sorted(sorted({shares[node] for node in clique}) for clique in CLIQUES)
    assert by_clique == [["{0: 1.0}"], ["{1: 1.0}"]]


@needs_apache_kafka
def test_the_java_producer_feeds_the_command(edges, bootstrap_servers, topic):
    odd = ['quo"te', "back\\slash", "bell\a", "żółć", "\U0001f600"]
    with edges.open("a", encoding="utf-8") as file:
        file.write("# a comment\n\n" + "".join(f"{u}\t{v}\n" for u, v in combinations(odd, 2)))
    create_topic(bootstrap_servers, topic, partitions=3)
    command = java(ROOT / "producers/PlainProducer.java", edges, topic, bootstrap_servers)
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    state, result = edges.parent / "state", edges.parent / "result"
    stream = ("--topic", topic, "--bootstrap-servers", bootstrap_servers)
    in_process("consume", *stream, "--checkpoint-dir", state, "--until-end", "--on-error", "fail")
    in_process("finalize", state, "-o", result)
    found = read_communities(result / "communities.txt")
    assert sorted(map(sorted, found)) == sorted([*CLIQUES, sorted(odd)])


def test_the_local_settings_run_the_pipeline(edges, monkeypatch):
    monkeypatch.chdir(edges.parent)
    for command in (("produce", edges), ("consume",), ("finalize", "state")):
        in_process(*command, "--config", ROOT / "config/local.toml")
    assert sorted(map(sorted, read_communities(edges.parent / "result/communities.txt"))) == CLIQUES
