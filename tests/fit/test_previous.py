"""`--previous`: ids that last from one batch result to the next."""

import json
from itertools import combinations

import networkx as nx
import pytest

from clago_stream import Clago, InputError, LiveClago
from clago_stream.cli.consume import consume
from clago_stream.cli.finalize import finalize
from clago_stream.cli.run import run
from tests.support.commands import clago
from tests.support.live_streams import lines, packed, result_of
from tests.support.paths import VERSION_1
from tests.support.streams import log_of

A, B, C, D = (
    list(range(first, first + size)) for first, size in ((0, 20), (20, 16), (40, 12), (60, 8))
)


def edges_of(*groups):
    return [pair for group in groups for pair in combinations(group, 2)]


def gists(path):
    return [{key: each[key] for key in ("time", "event", "from", "to")} for each in lines(path)]


def nightly(folder, *groups, **flags):
    """Each run reads the one before from the folder that it writes."""
    path, out = folder / "edges.txt", folder / "out"
    path.write_text("".join(f"{u} {v}\n" for u, v in edges_of(*groups)))
    run(path, out, **{"previous": out if out.exists() else None} | flags)
    found = result_of(out)
    return [found[str(group[0])] for group in groups], gists(out / "events.jsonl")


def event(kind, sources, targets):
    return {"time": None, "event": kind, "from": sources, "to": targets}


@pytest.mark.parametrize("flags", [{}, {"disjoint": True}, {"k": 4}])
def test_ids_last_through_events_and_are_never_used_again(tmp_path, flags):
    assert nightly(tmp_path, A, B, C, D, **flags) == ([[0], [1], [2], [3]], [])
    assert nightly(tmp_path, A, B, C, **flags) == ([[0], [1], [2]], [event("death", [3], [])])
    large = list(range(100, 130))
    assert nightly(tmp_path, A, B, C, large, **flags) == (
        [[0], [1], [2], [4]],
        [event("birth", [], [4])],
    )
    assert nightly(tmp_path, A, B + C, large, **flags) == (
        [[0], [1], [4]],
        [event("merge", [1, 2], [1])],
    )
    assert nightly(tmp_path, A[:13], A[13:], B + C, large, **flags)[1] == [
        event("split", [0], [0, 5])
    ]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["community_ids"], summary["next_id"]) == ([4, 1, 0, 5], 6)


def test_events_have_sizes_and_the_most_central_members(tmp_path):
    nightly(tmp_path, A, B, C)
    new = list(range(100, 112))
    nightly(tmp_path, A, B, new[:-2] + new[-1:], new[1:])  # 100 and 110 do not meet
    death, birth = lines(tmp_path / "out/events.jsonl")
    assert (death["sizes"], death["members"]) == ({"2": len(C)}, {"2": list(C)})
    assert birth["sizes"] == {"3": 12}
    assert birth["members"] == {"3": [*range(101, 110), 111, 100, 110]}


def test_a_group_that_forms_among_old_nodes_is_born():
    graph = nx.connected_caveman_graph(400, 12)
    first = Clago().fit(graph)
    group = list(range(5, 12 * 30, 12))
    graph.add_edges_from(combinations(group, 2))
    second = Clago().fit(graph, previous=first)
    (birth,) = second.events_
    assert set(birth.pop("members")[400]) < set(group)
    assert birth == {"event": "birth", "from": [], "to": [400], "sizes": {400: 30}}
    assert second.communities_ == [*first.communities_, group]


def test_an_unchanged_graph_has_no_events_under_another_seed():
    graph = nx.relaxed_caveman_graph(60, 8, 0.3, seed=2)
    first = Clago().fit(graph)
    second = Clago(seed=5).fit(graph, previous=first)
    assert second.events_ == []


def test_in_python_labels_are_the_ids_and_tuples_may_be_nodes():
    a, b, c = ([(node, "x") for node in group] for group in (A, B, C))
    second = Clago().fit(edges_of(a, c), previous=Clago().fit(edges_of(a, b, c)))
    assert second.communities_ == [a, [], c]
    assert second.labels_.tolist() == [0] * 20 + [2] * 12
    assert second.place(c[:3]) == {2: 1.0}


def test_a_run_without_it_retires_the_old_events(tmp_path):
    nightly(tmp_path, A, B)
    nightly(tmp_path, A)
    assert nightly(tmp_path, A, previous=None)[1] == []
    assert gists(tmp_path / "out/events.jsonl.old") == [event("death", [1], [])]
    clago("report", tmp_path / "out")


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="Leave the flag out for the first run"):
        nightly(tmp_path, A, previous=tmp_path / "nothing")
    nightly(tmp_path, A)
    with pytest.raises(InputError, match="no node in common"):
        nightly(tmp_path, D)
    with pytest.raises(InputError, match="keeps its own ids"):
        finalize(VERSION_1 / "live", tmp_path / "live", previous=tmp_path / "out")


def test_lasting_ids_go_on_through_records_and_into_live_clustering(tmp_path):
    model = Clago(k=3).fit(edges_of(B, C), previous=Clago().fit(edges_of(A, B, C, D)))
    assert model.to_cdlib().communities == [B, C]
    live = LiveClago().start(model, edges_of(B, C))
    assert live.update([(node, D) for node in D])[0]["to"] == [4]
    model.partial_fit([(node, A) for node in A])
    assert (model.communities_, model.summary_["next_id"]) == ([[], B, C, [], A], 5)

    nightly(tmp_path, A, B, C)
    nightly(tmp_path, A, B)
    log = log_of(tmp_path / "log", packed([node, D] for node in D)).log
    start = {"start_from": tmp_path / "out", "graph": tmp_path / "edges.txt"}
    consume(tmp_path / "state", log, live=True, until_end=True, **start)
    assert lines(tmp_path / "state/events.jsonl")[-1]["to"] == [3]
