import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pyarrow as pa
import pytest

from clago_stream.errors import InputError
from clago_stream.graph import blocks
from clago_stream.graph.formats import reading
from clago_stream.graph.read import read_graph
from clago_stream.settings import ReadOptions


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


def zipped(content, companion="README.txt"):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(zipfile.ZipInfo(companion), "about")
        archive.writestr(zipfile.ZipInfo("data/edges.txt"), content)
    return packed.getvalue()


@pytest.fixture(params=[4, 11, blocks.BLOCK_BYTES])
def read(request, tmp_path, monkeypatch):
    """Read bytes as a file. Tiny blocks put a boundary inside fields and line endings."""
    monkeypatch.setattr(blocks, "BLOCK_BYTES", request.param)

    def read(content, **options):
        (tmp_path / "edges").write_bytes(content)
        return read_graph(tmp_path / "edges", ReadOptions(**options))

    return read


def edges(graph):
    sources = np.repeat(graph.ids, np.diff(graph.starts)).tolist()
    arcs = zip(sources, graph.ids[graph.neighbours].tolist(), strict=True)
    return [(u, v) for u, v in arcs if u < v]


@pytest.mark.parametrize(
    ("ending", "pack"),
    [
        *((ending, bytes) for ending in ("\n", "\r\n", "\r", "\r\r\n")),
        ("\n", gzip.compress),
        ("\r\n", bz2.compress),
        ("\r", lzma.compress),
        ("\r\r\n", zipped),
        ("\n", lambda content: zstd(content[:9]) + zstd(content[9:])),
    ],
)
def test_line_endings_comments_and_compression(read, ending, pack):
    lines = ["\ufeff# a b", "% c", "", " 10\t 9 ", "9 10 # again", "5 5", "-2 9"]
    graph = read(pack(ending.join(lines).encode()))
    assert graph.ids.dtype == np.int64
    assert graph.ids.tolist() == [-2, 5, 9, 10]
    assert edges(graph) == [(-2, 9), (9, 10)]
    assert (graph.notes["self_loops"], graph.notes["repeats"]) == (1, 1)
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
    assert graph.notes["ignored_columns"] == [4]
    assert graph.notes["description"] == (
        "direction ignored; self-loops dropped: 0; repeats merged: 1; edges of weight 0 dropped: 1;"
        " weights from column 3, a repeat's largest; columns not used: 4"
    )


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
        (b"1:2\n", "line 1: an edge needs two ids, but '1:2' is one: give --delimiter"),
        (b"source,target\n", "has no edges"),
        (b"0 1 1\n1 0 1\n1 1 0\n", "may be a matrix.*--format matrix or --format edges"),
        (b"a,b\nb,\n", "line 2: an edge needs two ids, but its target is empty"),
        (b'a,b\nb,"c\nc,d\n', "line 2: a quote is never closed"),
        (b"source,target\na,b\nSmith, J,c\n", "line 3: 3 fields, but the header has 2: quote"),
        (b"a\tb\t1,234\nb\tc\t7\n", "line 1: the comma in '1,234' may mark decimals or thousands"),
        (b"a;b;1,5\nb;c;1.25\n", "line 2: '1.25' has another decimal mark"),
        (b"% sym dynamic\n1 2 -1 5\n", "remove edges too: give --weight none"),
        (b"1 2\n\n2 3 x\n", "line 3: 3 fields, but the first edge has 2"),
        (b"1 2 3\n2 3\n3 1\n", "weight or a further neighbour: give --weight 3 or --format adj"),
        (b"1 2 1\n2 3 heavy\n", "line 2: a weight must be .* not 'heavy'"),
        (b"1 2 1\n2 3 -1\n", "line 2: a weight must be .* not '-1': give --negative drop"),
        (b"1 2 1\n2 3 nan\n", "line 2: a weight must be"),
        ("é b\n".encode() + b"b caf\xe9\n", "not UTF-8 text, near .*caf.*--encoding"),
        ("a Москва\n".encode("cp1251"), "not UTF-8 text.*--encoding"),
        (b"a \xff" + "é\n".encode(), "not UTF-8 text.*--encoding"),
        (b"\x89PNG\0\0\0", "holds zero bytes"),
        (bz2.compress(b"1 2\n" * 50)[:-10], "is truncated: its bzip2"),
        (lzma.compress(b"1 2\n" * 50)[:-10], "is truncated: its xz"),
        (zstd(b"1 2\n" * 50)[:-3], "is truncated: its zstd"),
        (zipped(b"1 2\n")[:-30], "is truncated: its zip"),
        (zipped(b"1 2\n", "nodes.csv"), "holds 2 files, .*nodes.csv"),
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


def test_published_files(graphs):
    table = (graphs / "formats" / "expected.tsv").read_text().splitlines()
    expected = {row["file"]: int(row["edges"]) for row in csv.DictReader(table, delimiter="\t")}
    assert expected
    assert {name: read_graph(graphs / "formats" / name).edge_count for name in expected} == expected


CLEAN = "Zoë Ann,007,0.5\n007,7,2\n7,NA,1.25\nNA,Zoë Ann,3\n"
HEADED = "source,target,weight\n" + CLEAN
SAVED = {
    "no header": CLEAN,
    "capitals": "SOURCE,Target,Weight\n" + CLEAN,
    "unknown names": "who,whom,weight\n" + CLEAN,
    "names in a comment": "# source target weight\n" + CLEAN,
    "title": "Friends, 2024\n\n" + HEADED,
    "padded title": "Friends,,\n,,\n" + HEADED,
    "title and no header": "All my friends\n" + CLEAN,
    "empty rows": HEADED.replace("\n", "\n,,\n \n"),
    "empty columns": "".join(f",{line},\n" for line in HEADED.splitlines()),
    "semicolons": "sep=;\n" + HEADED.replace(",", ";").replace(".", ","),
    "tabs": HEADED.replace(",", "\t"),
    "bars": HEADED.replace(",", "|"),
    "padding": HEADED.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in HEADED.splitlines()),
    "spaces": CLEAN.replace(",", " ").replace("Zoë Ann", '"Zoë Ann"').replace(".", ","),
    "row numbers": "".join(f"{n or ''},{line}\n" for n, line in enumerate(HEADED.splitlines())),
    "R's row numbers": "from\tto\tweight\n"
    + "".join(f"{n},{line}\n" for n, line in enumerate(CLEAN.splitlines(), 1)).replace(",", "\t"),
    "joined": HEADED + HEADED,
}


def assert_clean(graph):
    assert graph.ids.tolist() == ["007", "7", "NA", "Zoë Ann"]
    assert edges(graph) == [("007", "7"), ("007", "Zoë Ann"), ("7", "NA"), ("NA", "Zoë Ann")]
    assert graph.weights.tolist() == [2, 0.5, 2, 1.25, 1.25, 3, 0.5, 3]


@pytest.mark.parametrize("way", SAVED)
def test_tables_as_people_save_them(read, way):
    assert_clean(read(SAVED[way].encode()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    graph = read(HEADED.encode(encoding))
    assert_clean(graph)
    assert ("Windows-1252" in graph.notes["description"]) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "options", "expected", "weight", "said"),
    [
        ("1 2 1700000000\n", {}, [(1, 2)], None, "looks like times (--weight 3"),
        ("1 2 1700000000\n", {"weight": 3}, [(1, 2)], 1.7e9, "weights from column 3"),
        ("1 2 2024-05-01 10:00\n", {}, [(1, 2)], None, "looks like times"),
        ("1 2 40\n", {"time": "3"}, [(1, 2)], None, "not used: 3"),
        ("1 2 -1\n", {"weight": "none"}, [(1, 2)], None, "no weights"),
        ("1 2 likes\n", {}, [(1, 2)], None, "not used: 3"),
        ("9 1 2\n", {"source": 2, "target": "3"}, [(1, 2)], None, "not used: 1"),
        ("id,to,from,age\n0,1,2,5\n", {}, [(1, 2)], None, "not used: 'id', 'age'"),
        ("n,p,q\n4,a,b\n", {"source": "P", "target": "q", "weight": "n"}, [("a", "b")], 4, "'n'"),
        ("who,whom\na,b\n", {}, [("a", "b"), ("who", "whom")], None, "as an edge (--header)"),
        ("who,whom\na,b\n", {"header": True}, [("a", "b")], None, "'who' and 'whom'"),
        ("to,from\n", {"header": False}, [("from", "to")], None, ""),
        ("node1 node2\nnode3 node4\n", {}, [("node1", "node2"), ("node3", "node4")], None, ""),
        (",0,1\n0,5,6\n1,6,7\n", {}, [(5, 6), (6, 7)], None, "as a header (--no-header)"),
        ("0 1 1 1\n" * 4, {"source": 1, "target": 2}, [(0, 1)], 1, "not used: 4"),
        ("a:b\n", {"delimiter": ":"}, [("a", "b")], None, ""),
        ("a,b\n#c,d\n", {}, [("#c", "d"), ("a", "b")], None, ""),
        ("a b\n#c d\n", {}, [("a", "b")], None, "skipped as comments: 1"),
        ('"a\nb","c,""d"""\n', {}, [("a\nb", 'c,"d"')], None, ""),
        ("a Москва\n", {"encoding": "cp1251"}, [("a", "Москва")], None, ""),
        ("1 2 {'weight': 4, 'c': 'x y'}\n", {}, [(1, 2)], 4, "other than 'weight'"),
        ("% bip unweighted\n1 1\n", {}, [("left:1", "right:1")], None, "bipartite"),
        ("% asym positive\n1 2 3 99\n", {}, [(1, 2)], 3, "not used: 4"),
        ("% asym weighted\n1 2 -3\n", {}, [(1, 2)], None, "ratings (--weight 3"),
    ],
)
def test_what_is_chosen_is_said(read, text, options, expected, weight, said):
    graph = read(text.encode(options.get("encoding", "utf-8")), **options)
    assert edges(graph) == expected
    assert set(graph.weights) == ({weight} if weight else set())
    assert said in graph.notes["description"]


@pytest.mark.parametrize("mark", [",", "\t"])
def test_awkward_rows_after_the_head(read, monkeypatch, mark):
    monkeypatch.setattr(reading, "_HEAD_BYTES", 20)
    text = ("source,target\n" + "1,2\n" * 9 + '3,New York\n"a\nb",3\n4,5\n').replace(",", mark)
    assert edges(read(text.encode())) == [("1", "2"), ("3", "New York"), ("3", "a\nb"), ("4", "5")]
    with pytest.raises(InputError, match="line 15: 3 fields"):
        read(f"{text}6{mark}{mark}7\n".encode())


def test_a_wrong_column_lists_the_right_ones(read):
    with pytest.raises(InputError, match=r"--weight cost is no column.*'source', 'target'"):
        read(HEADED.encode(), weight="cost")
