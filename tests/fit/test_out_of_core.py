"""Refining without the edges in memory, and going on after a crash."""

import json
import signal

import msgpack
import numpy as np
import pytest

from clago_stream import InputError
from clago_stream.api.load import load
from clago_stream.fit.fitting import fit_graph
from clago_stream.fit.refinement import Observers
from clago_stream.fit.resume import saved_passes
from clago_stream.fit.storage import file_edges, stream_edges
from clago_stream.model.refine import ties
from clago_stream.settings import (
    DETECT,
    FitSettings,
    ModelSettings,
    ResultSettings,
    SearchSettings,
    StorageSettings,
)
from clago_stream.transport.address import Address
from tests.support.commands import clago
from tests.support.forking import Forked
from tests.support.graphs import random_graph
from tests.support.streams import consume, log_of, wait_for

DEFAULTS = (ModelSettings(), SearchSettings(restarts=1), ResultSettings())


def test_a_graph_on_disk_is_refined_as_well_on_any_number_of_threads(lfr, tmp_path):
    with file_edges(lfr.path, DETECT, StorageSettings(tmp_path)) as graph:
        one, two = (
            fit_graph(
                graph,
                FitSettings(ModelSettings(), SearchSettings(None, 1, threads=n), ResultSettings()),
            )
            for n in (1, 2)
        )
    assert lfr.enmi(one.ids, one.memberships) > 0.98
    assert (one.memberships != two.memberships).nnz == 0
    assert not list(tmp_path.iterdir())


def test_finalize_refines_a_log_from_disk(lfr, tmp_path):
    log, state, out = tmp_path / "nodes.log", tmp_path / "state", tmp_path / "out"
    lfr.stream(Address(log), state)
    clago("finalize", state, "--log", log, "--spill-dir", tmp_path / "spill", "-o", out)
    assert lfr.enmi_of(out) > 0.98
    assert json.loads((out / "summary.json").read_text())["edges"] == len(lfr.edges)


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_replay_takes_each_latest_record_up_to_the_checkpoint(tmp_path, on_disk):
    messages = [[[1, [2, 3]], [4, [1]]], [[1, [5]], [1, [2], [3.0]]], [["x", []]]]
    log = log_of(tmp_path / "log", [b"".join(map(msgpack.packb, each)) for each in messages])
    consume(log, tmp_path / "state", until_end=True)
    log_of(log.log, [msgpack.packb([1, [9]])])
    storage = StorageSettings(tmp_path if on_disk else None)
    with stream_edges(log, load(tmp_path / "state").bookmark, storage) as graph:
        _, degrees = graph.records(None)
        found = dict(zip(graph.ids.tolist(), degrees.tolist(), strict=True))
    assert found == {1: 4, 2: 3, 3: 0, 4: 1, 5: 0, "x": 0}


def test_a_replay_numbers_nodes_alike_in_whatever_order_they_arrive(tmp_path):
    log = log_of(tmp_path / "log", [b"[3, [2, 1]]", b"[0, [1]]"])
    consume(log, tmp_path / "state", until_end=True)
    with stream_edges(log, load(tmp_path / "state").bookmark, StorageSettings()) as graph:
        assert graph.ids.tolist() == [0, 1, 2, 3]
        assert graph.neighbours.tolist() == [1, 0, 3, 3, 1, 2]


def test_folding_ties_keeps_the_heaviest_and_adds_repeats(monkeypatch):
    monkeypatch.setattr(ties, "_FOLD_ABOVE", -2 * ties.TIES_KEPT * 100)
    targets = np.arange(100, dtype=np.int32)
    share = ties.Ties(np.zeros(100, np.int32), targets, targets + 1.0)
    (kept,) = ties.folded([[share, share]], 100)
    expected = {0: 2.0} | {each: 2.0 * (each + 1) for each in range(100 - ties.TIES_KEPT, 100)}
    assert dict(zip(kept.targets.tolist(), kept.weights.tolist(), strict=True)) == expected


class Crash(Exception):
    pass


def fit_until(graph, folder, last_pass, settings=DEFAULTS):
    """Return the result and the passes that this run made."""
    made = []

    def report(done, total):
        made.append(done)
        if done == last_pass:
            raise Crash

    with saved_passes(folder) as saved:
        return fit_graph(graph, FitSettings(*settings), Observers(report, saved)), len(made)


def test_a_run_goes_on_from_any_pass(lfr, tmp_path):
    _, passes = fit_until(lfr.graph, tmp_path, None)
    for last in (2, passes // 2, passes - 1):
        with pytest.raises(Crash):
            fit_until(lfr.graph, tmp_path, last)
        result, rest = fit_until(lfr.graph, tmp_path, None)
        assert lfr.enmi(result.ids, result.memberships) > 0.98
        assert not list(tmp_path.glob("*.clago"))
    assert rest < passes / 2


def test_saved_passes_are_kept_from_another_run_and_from_a_consumer(tmp_path):
    graph = random_graph(0, 60, 0.2)
    with pytest.raises(Crash):
        fit_until(graph, tmp_path, 1)
    with pytest.raises(InputError, match="another graph"):
        fit_until(random_graph(1, 60, 0.2), tmp_path, None)
    with pytest.raises(InputError, match="another seed"):
        fit_until(graph, tmp_path, None, (ModelSettings(seed=1), *DEFAULTS[1:]))
    log = log_of(tmp_path / "log", [msgpack.packb([1, [2]])])
    with pytest.raises(InputError, match="refinement"):
        consume(log, tmp_path, until_end=True)
    with pytest.raises(InputError, match="refinement"):
        load(tmp_path)
    consume(log, tmp_path / "state", until_end=True)
    with pytest.raises(InputError, match="consumer's checkpoints"):
        fit_until(graph, tmp_path / "state", None)
    assert load(tmp_path / "state").nodes == [1, 2]
    assert list(tmp_path.glob("*.clago"))


def test_a_killed_run_resumes(lfr, tmp_path):
    saved, out = tmp_path / "passes", tmp_path / "out"
    command = ("run", lfr.path, "-o", out, "--resume-dir", saved, "--spill-dir", tmp_path)
    with Forked(*command) as process:
        wait_for(lambda: list(saved.glob("*.clago")), process)
        process.send_signal(signal.SIGKILL)
    assert not out.exists()
    assert "Resuming after pass" in clago(*command).stderr
    assert lfr.enmi_of(out) > 0.98


def test_the_papers_method_is_refused_before_reading(tmp_path):
    with pytest.raises(InputError, match="'paper' runs in memory"):
        StorageSettings(tmp_path).check(FitSettings(ModelSettings(2, "paper"), SearchSettings()))
    with pytest.raises(InputError, match="give one of them"):
        StorageSettings(tmp_path, "tcp://127.0.0.1:1")
