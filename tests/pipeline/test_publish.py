import csv
import json
from contextlib import closing

import numpy as np
import pytest
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from scipy.sparse import csr_array

from clago_stream.pipeline.publish import publish
from clago_stream.transport.address import Address
from clago_stream.transport.kafka.sink import KafkaSink
from tests.support.commands import clago
from tests.support.streams import consume
from tests.support.topics import messages_of

CLIQUES = [[f"{side}é{number}" for number in range(6)] for side in "ab"]


@pytest.fixture
def state(tmp_path, bootstrap_servers, topic):
    address = Address(None, topic, bootstrap_servers)
    with closing(address.sink()) as sink:
        for clique in CLIQUES * 5:
            sink.send("\n".join(json.dumps([node, clique]) for node in clique).encode())
    consume(address, tmp_path / "state", k=2, method="paper", until_end=True)
    return tmp_path / "state"


def test_a_node_keeps_its_partition_and_its_last_value_wins(bootstrap_servers, topic):
    ids = np.array([7, "007", "\ud800", "\\ud800", *range(10, 30)], object)
    first = np.tile([0.25, 0.75], (len(ids), 1))
    second = first.copy()
    second[0] = 0
    for memberships in (first, second):
        with closing(KafkaSink(topic, bootstrap_servers, partitions=3, compacted=True)) as sink:
            publish(ids, csr_array(memberships), sink)
    messages = messages_of(topic, bootstrap_servers)
    assert {each.partition for each in messages} == {0, 1, 2}
    assert len({(each.key, each.partition) for each in messages}) == len(ids)
    latest = {each.key: json.loads(each.value) for each in messages}
    assert [latest[b"7"], latest[b"007"]] == [
        {"node": 7, "communities": [], "gamma": []},
        {"node": "007", "communities": [0, 1], "gamma": [0.25, 0.75]},
    ]
    assert {each["node"] for each in latest.values()} == set(ids)


def test_the_topic_is_compacted_and_agrees_with_the_files(state, bootstrap_servers, topic):
    name, folder = f"{topic}-out", state.parent / "out"
    flags = ("--output-topic", name, "--bootstrap-servers", bootstrap_servers)
    assert "Published 12 nodes" in clago("finalize", state, *flags).stderr
    alone = messages_of(name, bootstrap_servers)
    clago("finalize", state, *flags, "-o", folder)
    assert len(messages_of(name, bootstrap_servers)) == 2 * len(alone) == 24

    published = []
    for message in alone:
        value = json.loads(message.value)
        assert message.key.decode() == value["node"]
        shares = zip(value["communities"], value["gamma"], strict=True)
        published += [(value["node"], *each) for each in shares]
    _, *rows = csv.reader((folder / "memberships.csv").read_text("utf-8").splitlines())
    assert sorted(published) == sorted((node, int(j), float(gamma)) for node, j, gamma in rows)
    with KafkaAdminClient(bootstrap_servers=bootstrap_servers) as admin:
        settings = admin.describe_configs([ConfigResource("TOPIC", name)], config_filter="all")
    assert settings["topic"][name]["cleanup.policy"]["value"] == "compact"


def test_a_missing_or_harmful_destination_is_refused(state, bootstrap_servers, topic):
    for flags, cause in (
        ((), "give -o"),
        (("--output-topic", "out"), "needs --bootstrap-servers"),
        (("--output-topic", topic, "--bootstrap-servers", bootstrap_servers), "holds the records"),
    ):
        assert cause in clago("finalize", state, *flags, status=2).stderr
    assert len(messages_of(topic, bootstrap_servers)) == 10
