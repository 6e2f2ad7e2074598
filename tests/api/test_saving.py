"""`save` and `load`: the copy goes on as the original does, and a wrong file is explained."""

import pickle

import networkx as nx
import numpy as np
import pytest

from clago_stream import Clago, ClagoError, InputError, LiveClago, load
from clago_stream.checkpoint import format
from tests.support.live_streams import changing_records, clique
from tests.support.paths import FIXTURES

GRAPH = nx.relaxed_caveman_graph(5, 10, 0.2, seed=1)
GRAPH.remove_edges_from(list(nx.selfloop_edges(GRAPH)))
EDGES = list(GRAPH.edges)
RECORDS = [(node, list(GRAPH[node])) for node in GRAPH]
LATER = [
    [("ann", [0, 1, 2, 11, 12, 13], [1, 2, 3, 1, 2, 3]), (3, [20, 21, 22, 23])],
    [(90, [91, 92, 93]), (91, [90, 92, 93]), ("bo", ["ann", 30, 31, 32])],
]
SAVED = FIXTURES / "version-2" / "saved"

KINDS = {
    "fit": lambda: Clago().fit(GRAPH),
    "options": lambda: Clago(np.int64(4), alpha=0.5, min_size=3, max_memberships=2).fit(EDGES),
    "disjoint": lambda: Clago(disjoint=True).fit([(u, v, 1 + u % 3) for u, v in EDGES]),
    "paper": lambda: Clago(5, "paper").fit(GRAPH),
    "records": lambda: Clago().partial_fit(RECORDS),
    "small summaries": lambda: Clago(6, summary_size=4).partial_fit(RECORDS),
    "counts": lambda: Clago(summary_size=0).partial_fit(RECORDS),
    "paper records": lambda: Clago(5, "paper").partial_fit(RECORDS),
    "previous": lambda: Clago().fit(EDGES[50:], previous=Clago().fit(EDGES[:150])),
    "text": lambda: Clago().fit([(str(u), f"{v}") for u, v in EDGES] + [("é\ud800", "007")]),
    "tuples": lambda: Clago().fit(nx.relabel_nodes(GRAPH, {5: (1, ("a", 2.5)), 6: 2**70})),
}


def copy_of(model, folder):
    model.save(folder / "model.clago")
    return type(model).load(str(folder / "model.clago"))


def shown(model):
    summary = model.summary_ | {"fit_seconds": None}
    gamma = model.memberships_.toarray().tolist()
    placed = model.place([0, 1, 2, 20, 21, 22]), model.place([40, "ann"], [3, 1])
    return model.nodes_, gamma, model.labels_.tolist(), summary, model.events_, placed


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_model_goes_on_as_the_original(kind, tmp_path):
    original = KINDS[kind]()
    loaded = copy_of(KINDS[kind](), tmp_path)
    assert loaded.get_params() == original.get_params()
    for records in LATER:
        assert shown(loaded) == shown(original)
        original.partial_fit(records)
        loaded = copy_of(loaded.partial_fit(records), tmp_path)
    assert shown(loaded) == shown(original)
    assert shown(pickle.loads(pickle.dumps(loaded))) == shown(original)
    assert shown(Clago().fit(EDGES, previous=loaded)) == shown(
        Clago().fit(EDGES, previous=original)
    )


@pytest.mark.parametrize("window", [None, 200])
def test_a_loaded_live_model_goes_on_as_the_original(window, tmp_path):
    records = [
        record | {"time": time} if isinstance(record, dict) else record
        for time, record in enumerate(changing_records(groups=4, changes=40))
    ]
    original, loaded = LiveClago(window, seed=3), LiveClago(window, seed=3)
    for first in range(0, len(records), 70):
        loaded, batch = copy_of(loaded, tmp_path), records[first : first + 70]
        assert loaded.update(batch) == original.update(batch)
        assert loaded.communities_ == original.communities_


@pytest.mark.parametrize("name", ["fit", "paper", "records", "grown"])
def test_released_files_open_and_go_on(name):
    model = Clago.load(SAVED / f"{name}.clago")
    first, second = (model.labels_[model.nodes_.index(node)] for node in (0, 11))
    assert set(range(6)) <= set(model.communities_[first])
    assert set(range(6, 12)) <= set(model.communities_[second])
    assert list(model.place([0, 1, 2])) == [first]
    model.partial_fit([("ann", [0, 1, 2, 3]), (0, [1, 2, 3, 4, 5, "ann"])])
    assert any({"ann", 1} <= set(each) and 11 not in each for each in model.communities_)


def test_a_released_live_file_opens_and_goes_on():
    live = LiveClago.load(SAVED / "live.clago")
    assert sorted(live.communities_.values()) == [list(range(6)), list(range(6, 12))]
    [kept] = live.communities_of(6)
    live.update(clique(range(6, 12), time=120))
    assert live.communities_ == {kept: list(range(6, 12))}


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "model.clago"
    Clago().fit(EDGES).save(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"cannot save frozenset.*numbers, strings or tuples"):
        Clago().fit([(frozenset([1]), frozenset([2]))]).save(path)
    with pytest.raises(ClagoError, match="not fitted"):
        Clago().save(path)
    with pytest.raises(InputError, match="is a folder"):
        LiveClago().save(tmp_path)
    with pytest.raises(ClagoError, match="cannot write"):
        LiveClago().save(path / "inside")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("read", "path", "cause"),
    [
        (Clago.load, SAVED / "live.clago", "use LiveClago.load"),
        (LiveClago.load, SAVED / "fit.clago", "use Clago.load"),
        (Clago.load, SAVED.parent / "plain", "is a folder"),
        (Clago.load, SAVED.parent / "plain/checkpoint-0000000001.clago", "not a saved model"),
        (Clago.load, SAVED / "missing", "cannot read"),
        (Clago.load, 7, "path of a file"),
        (load, SAVED / "fit.clago", "Clago.load"),
    ],
)
def test_the_wrong_kind_of_file_is_named(read, path, cause):
    with pytest.raises(InputError, match=cause):
        read(path)


def test_damage_is_named(tmp_path):
    path, whole = tmp_path / "model.clago", (SAVED / "fit.clago").read_bytes()
    for content, cause in [
        (b"", "damaged: it is cut short"),
        (whole[:-9], "damaged: its checksum"),
        (whole[:99] + b"?" + whole[100:], "damaged: its checksum"),
        (pickle.dumps(Clago()), "not a saved model"),
        (format.header(99) + whole[16:], "format version 99"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            Clago.load(path)
    with path.open("wb") as file:
        format.write(file, format.Checkpoint({"saved": "Clago", "facts": {}}, {}))
    with pytest.raises(InputError, match="this clago cannot read"):
        Clago.load(path)
