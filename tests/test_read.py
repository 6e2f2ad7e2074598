import csv
import gzip

import numpy as np
import pytest

from clago_stream.errors import InputError
from clago_stream.graph import blocks
from clago_stream.graph.read import read_graph


@pytest.fixture(params=[4, 11, blocks.BLOCK_BYTES])
def read(request, tmp_path, monkeypatch):
    """Read bytes as a file. Tiny blocks put a boundary inside fields and line endings."""
    monkeypatch.setattr(blocks, "BLOCK_BYTES", request.param)

    def read(content):
        (tmp_path / "edges").write_bytes(content)
        return read_graph(tmp_path / "edges")

    return read


def edges(graph):
    sources = np.repeat(graph.ids, np.diff(graph.starts)).tolist()
    arcs = zip(sources, graph.ids[graph.neighbours].tolist(), strict=True)
    return [(u, v) for u, v in arcs if u < v]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_line_endings_comments_and_gzip(read, ending, pack):
    lines = ["\ufeff# a b", "% c", "", " 10\t 9 ", "9 10 # again", "5 5", "-2 9"]
    graph = read(pack(ending.join(lines).encode()))
    assert graph.ids.dtype == np.int64
    assert graph.ids.tolist() == [-2, 5, 9, 10]
    assert edges(graph) == [(-2, 9), (9, 10)]
    assert graph.notes == {"self_loops": 1, "repeats": 1}
    with pytest.raises(InputError, match="edges, line 8: an edge needs two ids"):
        read(pack(ending.join([*lines, "3"]).encode()))


@pytest.mark.parametrize(
    "name", ["007", "-0", "+7", "-", "7.0", "7a", "NA", "é", "#tag", str(2**63), str(2**64 + 7)]
)
def test_one_name_makes_every_id_text(read, name):
    graph = read(f"7 10\n10 0\n7 {name}\n0 7\n".encode())
    assert graph.ids.tolist() == sorted(["0", "7", "10", name])
    assert set(edges(graph)) == {("10", "7"), ("0", "10"), ("0", "7"), tuple(sorted(["7", name]))}


def test_the_extreme_integers_stay_integers(read):
    graph = read(f"{2**63 - 1} 0\n0 {-(2**63)}\n".encode())
    assert graph.ids.dtype == np.int64
    assert edges(graph) == [(-(2**63), 0), (0, 2**63 - 1)]


def test_weights_and_further_columns(read):
    graph = read(b"a b 2 x\nb c 1e-3 y\nb a 2.5 z\nc d 0 z\n")
    assert graph.weights.tolist() == [2.5, 2.5, 0.001, 0.001]
    assert graph.node_count == 4
    assert graph.notes == {"self_loops": 0, "repeats": 1, "zero_weights": 1, "ignored_columns": [4]}


def test_row_order_does_not_matter(read):
    rows = [b"%d %d %d\n" % tuple(row) for row in np.random.default_rng(0).integers(1, 20, (90, 3))]
    forward, backward = read(b"".join(rows)), read(b"".join(reversed(rows)))
    for name in ("ids", "starts", "neighbours", "weights"):
        assert np.array_equal(getattr(forward, name), getattr(backward, name))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "has no edges"),
        (b"# nothing\n\n", "has no edges"),
        (b"1,2\n", "line 1: an edge needs two ids .* not '1,2'"),
        (b"1 2\n\n2 3 4\n", "line 3: 3 fields, but the first edge has 2"),
        (b"1 2 1\n2 3\n", "line 2: 2 fields, but the first edge has 3"),
        (b"1 2 1\n2 3 heavy\n", "line 2: a weight must be .* not 'heavy'"),
        (b"1 2 1\n2 3 -1\n", "line 2: a weight must be .* not '-1'"),
        (b"1 2 1\n2 3 nan\n", "line 2: a weight must be"),
        (b"a b\nb caf\xe9\n", "line 2: an id is not UTF-8"),
        ("1 2\n".encode("utf-16"), "not UTF-8 text"),
        (gzip.compress(b"1 2\n" * 50, mtime=0)[:-10], "is truncated"),
        (gzip.compress(b"1 2\n" * 50, mtime=0)[:-8] + bytes(8), "damaged gzip"),
    ],
)
def test_bad_files_name_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"edges.*{message}"):
        read(content)


@pytest.mark.parametrize("name", ["missing.txt", ""])
def test_a_missing_file_or_a_folder(tmp_path, name):
    with pytest.raises(InputError, match=f"cannot read .*{name}"):
        read_graph(tmp_path / name)


@pytest.mark.parametrize(
    "name", ["com-dblp.ungraph.txt.gz", "wiki-Vote.txt", "email-Eu-core.txt", "Collins.txt"]
)
def test_published_files(graphs, name):
    table = (graphs / "formats" / "expected.tsv").read_text().splitlines()
    expected = {row["file"]: int(row["edges"]) for row in csv.DictReader(table, delimiter="\t")}
    assert read_graph(graphs / "formats" / name).edge_count == expected[name]
