"""Refinement on a Dask cluster of real worker processes, on loopback."""

import gc
import json
import logging
import os
import pickle
import signal
import subprocess
import sys

import pyarrow
import pyarrow.parquet
import pytest
from distributed import Client

from clago_stream import Clago, ClagoError, InputError
from clago_stream.api.load import load
from clago_stream.fit.cluster import connection
from clago_stream.fit.fitting import fit_graph
from clago_stream.fit.refinement import Observers
from clago_stream.fit.storage import file_edges, stream_edges
from clago_stream.graph.read import read_graph
from clago_stream.settings import (
    DETECT,
    FitSettings,
    ModelSettings,
    ReadOptions,
    ResultSettings,
    SearchSettings,
    StorageSettings,
)
from clago_stream.transport.address import Address
from tests.support.commands import clago
from tests.support.ports import free_port
from tests.support.streams import consume, log_of, send
from tests.support.workers import local_cluster

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as local, Client(local, set_as_default=False) as connected:
        yield connected


def held_arcs(dask_worker):
    shards = [each for each in dask_worker.data.values() if hasattr(each, "blocks")]
    return sum(len(block.neighbours) for shard in shards for block in shard.blocks)


def test_the_command_finds_the_communities_of_a_file(client, lfr, tmp_path):
    clago("run", lfr.path, "-o", tmp_path, "--scheduler", client.scheduler.address)
    assert lfr.enmi_of(tmp_path) > 0.98


def test_no_worker_holds_all_the_edges(client, lfr):
    with file_edges(lfr.path, DETECT, StorageSettings(scheduler=client)) as graph:
        held = list(client.run(held_arcs).values())
        assert graph.edge_count == len(lfr.edges) == sum(held) / 2
    assert max(held) < 0.6 * sum(held)


def test_repeats_add_up_across_parts(client, tmp_path):
    for number, text in enumerate(["a b 1\na b 2\nb c -1\n", "b a 4\nb d 1\n"]):
        (tmp_path / f"part-{number}").write_text(text)
    options = ReadOptions(repeats="sum", negative="drop")
    with file_edges(tmp_path, options, StorageSettings(scheduler=client)) as graph:
        assert graph.records(None)[1].tolist() == [7, 8, 0, 1]
        assert (graph.notes["repeats"], graph.notes["negative_weights"]) == (2, 1)


def test_parts_with_names_weights_and_repeats_make_the_graph_of_one_machine(client, tmp_path):
    rows = ["a,b,1\nb,c,2\nc,c,1\n", "b,a,5\n007,7,1\nz,y,0\n", "7,8,2\n8,9,1\n8,9,3\n", ""]
    for number, text in enumerate(rows):
        (tmp_path / f"part-{number}.csv").write_text("source,target,weight\n" + text)
    whole = read_graph(tmp_path)
    with file_edges(tmp_path, DETECT, StorageSettings(scheduler=client)) as graph:
        assert graph.ids.tolist() == whole.ids.tolist()
        assert graph.notes == whole.notes
        assert graph.records(None)[1].tolist() == whole.records(None)[1].tolist()


def test_parts_with_and_without_weights_are_refused(client, tmp_path):
    (tmp_path / "a.csv").write_text("source,target,weight\n1,2,3\n")
    (tmp_path / "b.csv").write_text("source,target\n3,4\n")
    with pytest.raises(InputError, match="some have none"):
        Clago(client=client).fit(tmp_path)


def test_workers_must_agree_on_the_columns(client, tmp_path):
    (tmp_path / "a").write_text("1 2 5\n2 3 4\n")
    (tmp_path / "b").write_text("1700000000 1 2\n1700000020 2 3\n1700000040 3 1\n")
    with pytest.raises(InputError, match="b: the ids seem to be in columns 2 and 3, unlike in"):
        Clago(client=client).fit(tmp_path)


def test_the_estimator_takes_a_client_and_parquet_parts(client, lfr, tmp_path):
    for number in range(3):
        table = pyarrow.table(list(lfr.edges[number::3].T), names=["source", "target"])
        pyarrow.parquet.write_table(table, tmp_path / f"part-{number}.parquet")
    model = Clago(client=client, restarts=1).fit(tmp_path)
    assert lfr.enmi(model.nodes_, model.memberships_) > 0.98
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.communities_, copy.client) == (model.communities_, client.scheduler.address)
    with pytest.raises(InputError, match="takes the path"):
        model.fit(lfr.edges)


def test_finalize_reads_the_partitions_up_to_the_checkpoint(
    client, lfr, bootstrap_servers, topic, tmp_path
):
    address, state = Address(None, topic, bootstrap_servers), tmp_path / "state"
    lfr.stream(address, state, partitions=3)
    send(address, [b'["late", [1, 2]]'])
    with stream_edges(address, load(state).bookmark, StorageSettings(scheduler=client)) as graph:
        assert graph.ids.tolist() == lfr.graph.ids.tolist()  # however the partitions arrive
    stream = ("--topic", topic, "--bootstrap-servers", bootstrap_servers)
    clago("finalize", state, *stream, "--scheduler", client.scheduler.address, "-o", tmp_path)
    assert lfr.enmi_of(tmp_path) > 0.98
    assert json.loads((tmp_path / "summary.json").read_text())["edges"] == len(lfr.edges)


def test_workers_share_one_log_and_stop_at_the_checkpoint(client, tmp_path):
    records = [json.dumps([node, [(node + 1) % 50]]).encode() for node in range(50)]
    consume(log_of(tmp_path / "log", records), tmp_path / "state", until_end=True)
    log = log_of(tmp_path / "log", [b'["late", [1, 2]]'])
    with stream_edges(
        log, load(tmp_path / "state").bookmark, StorageSettings(scheduler=client)
    ) as graph:
        assert (graph.node_count, graph.edge_count) == (50, 50)


def test_a_killed_worker_changes_nothing(client, lfr):
    def kill_one(done, total):
        if done == 6:
            victim = max(client.run(held_arcs).items(), key=lambda each: each[1])[0]
            os.kill(client.run(os.getpid, workers=[victim])[victim], signal.SIGKILL)

    settings = (ModelSettings(), SearchSettings(restarts=1), ResultSettings())
    before = set(client.nthreads())
    with file_edges(lfr.path, DETECT, StorageSettings(scheduler=client)) as graph:
        calm, disturbed = (
            fit_graph(graph, FitSettings(*settings)),
            fit_graph(graph, FitSettings(*settings), Observers(kill_one)),
        )
    assert (calm.memberships != disturbed.memberships).nnz == 0
    client.wait_for_workers(2)
    assert set(client.nthreads()) != before


def test_a_bad_row_on_a_worker_is_named(client, tmp_path):
    (tmp_path / "edges.txt").write_text("1 2\n2 3\n4\n")
    with pytest.raises(InputError, match=r"edges\.txt, line 3"):
        Clago(client=client).fit(tmp_path / "edges.txt")


def test_an_unreachable_scheduler_is_named(monkeypatch, lfr):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.5)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(ClagoError, match=f"cannot reach the Dask scheduler at {address}"):
        Clago(client=address).fit(lfr.path)


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:65537", "tls://127.0.0.1:1"])
def test_a_malformed_address_is_bad_input(address):
    with pytest.raises(InputError, match="as a Dask scheduler"), connection.connected(address):
        pass


def test_a_killed_scheduler_is_named_and_nothing_is_logged(monkeypatch, caplog):
    monkeypatch.setattr(connection, "Cluster", lambda client: client)  # spares starting a worker
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    gc.collect()  # else the finalizers of earlier clusters can run in the new client's thread
    port = free_port()
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--no-dashboard"]
    command += ["--host", "127.0.0.1", "--port", str(port), "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as scheduler:
        try:
            assert any("Scheduler at" in line for line in scheduler.stderr)
            with (
                pytest.raises(ClagoError, match="lost the connection"),
                connection.connected(f"127.0.0.1:{port}") as own,
            ):
                waiting = own.submit(int)
                scheduler.kill()
                waiting.result(connection._LOOK_SECONDS)  # as long as `gather` waits at a time
        finally:
            scheduler.kill()
    assert not [each for each in caplog.records if each.name == "distributed.client"]


def test_a_missing_extra_is_named(monkeypatch, lfr):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ClagoError, match=r"clago-stream\[dask\]"):
        Clago(client="tcp://127.0.0.1:1").fit(lfr.path)
