import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from crc32c import crc32c

from clago_stream import InputError, load
from clago_stream.checkpoint.folder import CheckpointWriter, read_newest
from clago_stream.checkpoint.format import Checkpoint, header
from clago_stream.transport.address import Address
from tests.support.commands import clago
from tests.support.paths import VERSION_1
from tests.support.streams import consume


def write_numbered(folder, numbers):
    with closing(CheckpointWriter(folder)) as writer:
        writer.newest()
        for number in numbers:
            writer.write(Checkpoint({"number": number}, {"values": np.full(3, number)}))
    return sorted(folder.glob("checkpoint-*"))


def newest_number(folder):
    return read_newest(folder)[1].metadata["number"]


def test_arrays_come_back_equal_aligned_and_writable(tmp_path):
    arrays = {
        "odd": np.arange(3, dtype=np.uint8),
        "rows": np.arange(48, dtype=np.int32).reshape(3, 16),
        "none": np.zeros((0, 16), np.float32),
        "strided": np.linspace(0, 1, 600_000)[::2],
    }
    with closing(CheckpointWriter(tmp_path)) as writer:
        writer.write(Checkpoint({"name": "é"}, arrays))
    metadata, loaded, _ = read_newest(tmp_path)[1]
    assert metadata == {"name": "é"}
    assert loaded.keys() == arrays.keys()
    for name, array in loaded.items():
        np.testing.assert_array_equal(array, arrays[name], strict=True)
        assert array.flags.writeable
        assert array.size == 0 or array.ctypes.data % 64 == 0


def test_three_are_kept_and_stale_drafts_go(tmp_path):
    (tmp_path / ".checkpoint-0000000001.clago.77.partial").write_bytes(b"half")
    (tmp_path / "notes.txt").write_text("mine")
    write_numbered(tmp_path, range(1, 6))
    kept = {f"checkpoint-000000000{number}.clago" for number in (3, 4, 5)}
    assert {path.name for path in tmp_path.iterdir()} == {*kept, ".lock", "notes.txt"}


def test_any_flipped_bit_or_cut_falls_back_with_a_warning(tmp_path, caplog):
    _, newest = write_numbered(tmp_path, [1, 2])
    whole = newest.read_bytes()
    for place, byte in enumerate(whole):
        flipped = whole[:place] + bytes([byte ^ 1 << place % 8]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            newest.write_bytes(damaged)
            caplog.clear()
            assert newest_number(tmp_path) == 1
            assert f"{newest} is damaged" in caplog.text


@pytest.mark.parametrize("entry", [["x", "<f8", [2**40]], ["x", "|O", [0]], ["x", "<f8", [-1]], 7])
def test_a_false_table_of_contents_is_damage(tmp_path, entry):
    text = json.dumps({"metadata": {}, "arrays": [entry]}).encode()
    body = header(1) + len(text).to_bytes(8, "little") + text
    (tmp_path / "checkpoint-1.clago").write_bytes(body + crc32c(body).to_bytes(4, "little"))
    with pytest.raises(InputError, match="damaged"):
        read_newest(tmp_path)


def test_damaged_ones_do_not_push_out_the_whole_one(tmp_path):
    oldest, *others = write_numbered(tmp_path, [1, 2, 3])
    for path in others:
        path.write_bytes(b"")
    assert write_numbered(tmp_path, [4]) == [oldest, tmp_path / "checkpoint-0000000004.clago"]


def test_all_damaged_is_never_a_fresh_start(tmp_path):
    paths = write_numbered(tmp_path, [1, 2])
    for path in paths:
        path.write_bytes(b"x" * 100)
    with pytest.raises(InputError, match=r"every checkpoint in .* is damaged"):
        consume(Address(VERSION_1 / "nodes.log"), tmp_path, k=2, until_end=True)
    assert sorted(tmp_path.glob("checkpoint-*")) == paths


def test_a_newer_format_is_refused_and_not_passed_over(tmp_path):
    _, newest = write_numbered(tmp_path, [1, 2])
    newest.write_bytes(header(3) + b"some future layout")
    with pytest.raises(InputError, match="has format version 3"):
        load(tmp_path)


def test_a_wrong_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="holds no checkpoint"):
        load(tmp_path)
    with pytest.raises(InputError, match="absent: No such file"):
        load(tmp_path / "absent")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file: Not a directory"):
        CheckpointWriter(tmp_path / "file")


def test_readers_keep_up_with_rotation(tmp_path, caplog):
    write_numbered(tmp_path, [0])
    seen = [0]
    with ThreadPoolExecutor(1) as thread:
        writing = thread.submit(write_numbered, tmp_path, range(1, 200))
        while not writing.done():
            seen.append(newest_number(tmp_path))
        writing.result()
    assert seen == sorted(seen)
    assert not caplog.text


@pytest.mark.parametrize(
    ("method", "first_p"),
    [("fast", [4, 2, 4, 5, 0, 0, 0, 0, 0]), ("paper", [0, 6, 2, 3, 2, 2, 0, 0, 0])],
)
def test_version_1_opens_whole_and_resumes(tmp_path, caplog, method, first_p):
    folder = shutil.copytree(VERSION_1 / method, tmp_path / method)
    state = load(folder)
    assert state.nodes == [3, 2, 4, 5, 0, 1, "ann", "007", "9"]
    assert state.m.tolist() == [15, 16.5]
    assert state.p.shape == (2, 9)
    np.testing.assert_allclose(state.p.toarray()[0] * 15, first_p)
    assert state.counters == {"records": 14, "rejected": 1, "self_loops": 1, "repeats": 1}

    log = Address(VERSION_1 / "nodes.log")  # it has one more pass of 6 nodes and 7 edges
    assert consume(log, folder, until_end=True).new_records == 6
    assert load(folder).m.sum() == 31.5 + 14
    assert "damaged" not in caplog.text
    assert consume(log, tmp_path / "new", k=2, until_end=True).counters == load(folder).counters


def test_inspect():
    facts = json.loads(clago("inspect", VERSION_1 / "paper", "--json").stdout)
    expected = {"records": 14, "rejected": 1, "nodes": 9, "degree_total": 31.5, "communities": 2}
    expected |= {"format_version": 1, "stream": "log nodes.log", "positions": {"0": 409}}
    assert {name: facts[name] for name in expected} == expected

    command = [sys.executable, "-X", "importtime", "-m", "clago_stream", "inspect"]
    done = subprocess.run([*command, VERSION_1 / "paper"], capture_output=True, text=True)
    assert "k: 2, method: paper, seed: 1" in done.stdout
    assert "numpy" in done.stderr
    assert "numba" not in done.stderr
