import csv
import gzip
import json
import resource

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from clago_stream.errors import ClagoError, InputError
from clago_stream.output.files import read_communities, write_result
from clago_stream.output.memberships import read_memberships
from clago_stream.settings import OutputSettings
from tests.support.results import GAMMA, IDS, contents


def test_the_three_files(tmp_path):
    write_result(tmp_path / "out", IDS, GAMMA, {"nodes": np.int64(3), "edges": None})
    files = contents(tmp_path / "out")
    summary = json.loads(files.pop("summary.json"))
    assert summary == {"nodes": 3, "edges": None, "exports": [], "guarded_ids": 0}
    assert files == {
        "communities.txt": b"30\n30\t7\n",
        "memberships.csv": b"node,community,gamma\n30,0,0.25\n30,1,0.75\n-1,,\n7,1,1\n",
    }


def test_equal_matrices_give_equal_bytes(tmp_path):
    untidy = csr_array(([0.75, 0.25, 0, 1], [1, 0, 0, 1], [0, 2, 3, 4]))
    write_result(tmp_path / "tidy", IDS, GAMMA, {})
    write_result(tmp_path / "untidy", IDS, untidy, {})
    assert contents(tmp_path / "untidy") == contents(tmp_path / "tidy")


def test_many_nodes_without_any_community(tmp_path):
    write_result(tmp_path, np.arange(70_000), csr_array((70_000, 0)), {})
    rows = (tmp_path / "memberships.csv").read_text().splitlines()[1:]
    assert rows == [f"{node},," for node in range(70_000)]
    assert read_communities(tmp_path / "communities.txt") == []


awkward = st.text(" \t\n\r\\\",;'=-#etu0\0\x85\xa0\u2028\ufeffé", max_size=6)


@given(st.lists(awkward, min_size=1, max_size=5, unique=True), st.booleans(), st.booleans())
def test_any_id_reads_back(tmp_path_factory, ids, together, exact):
    folder = tmp_path_factory.mktemp("out")
    gamma = csr_array(np.ones((len(ids), 1)) if together else np.eye(len(ids)))
    write_result(folder, np.array(ids, object), gamma, {}, None, OutputSettings(exact_ids=exact))
    expected = [ids] if together else [[each] for each in ids]
    assert read_communities(folder / "communities.txt") == expected
    with (folder / "memberships.csv").open(encoding="utf-8", newline="") as file:
        cells = [row["node"] for row in csv.DictReader(file)]
    assert cells == ids if exact else not any(cell.startswith(("=", "\t", "\r")) for cell in cells)
    assert read_memberships(folder)[0] == ids


@pytest.mark.parametrize("exact", [False, True])
def test_formulas_are_guarded_and_numbers_are_not(tmp_path, exact):
    formulas = ["=cmd()", "+x", "-x", "@x", "\tx", "\rx", "-1+2", "-1\n", "'=cmd()", "''@"]
    harmless = ["-1", "-0.5", "-1e-3", "'-1", "'tis", "a=b", "a;=b", ""]
    ids, settings = formulas + harmless, OutputSettings(exact_ids=exact)
    write_result(tmp_path, np.array(ids, object), csr_array((len(ids), 0)), {}, None, settings)
    with (tmp_path / "memberships.csv").open(newline="") as file:
        cells = [row["node"] for row in csv.DictReader(file)]
    assert cells == (ids if exact else ["'" + each for each in formulas] + harmless)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["guarded_ids"] == (0 if exact else len(formulas))
    (tmp_path / "summary.json").unlink()
    assert read_memberships(tmp_path)[0] == ids


def test_a_failed_write_leaves_the_earlier_result(tmp_path):
    write_result(tmp_path, IDS, GAMMA, {})
    earlier = contents(tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30, limits[1]))  # room for communities.txt alone
    try:
        with pytest.raises(ClagoError, match="cannot write"):
            write_result(tmp_path, IDS + 1, GAMMA, {})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_another_tools_communities(tmp_path, pack):
    (tmp_path / "truth").write_bytes(pack(b"1 2  3 \r\n\r\n4 a\\b"))
    assert read_communities(tmp_path / "truth") == [["1", "2", "3"], ["4", "a\\b"]]


def test_unreadable_communities(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*truth"):
        read_communities(tmp_path / "truth")
    (tmp_path / "truth").write_bytes("жизнь".encode("cp1251"))
    with pytest.raises(InputError, match=r"truth is not UTF-8 text.*--encoding"):
        read_communities(tmp_path / "truth")
