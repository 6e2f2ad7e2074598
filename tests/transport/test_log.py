import json
import logging
import os
import resource
import shutil
import struct
import threading
from contextlib import closing

import pytest
from crc32c import crc32c

from clago_stream.errors import ClagoError, InputError
from clago_stream.transport.log.format import HEADER_BYTES, READ_BYTES
from clago_stream.transport.log.sink import LogSink
from clago_stream.transport.log.source import LogSource

# The last ends in zeros, as packed integers do, so damage to it resembles a zero-filled tail.
VALUES = [b"first", b"", b"third\0\0\0\0"]


def write(path, values):
    with closing(LogSink(path)) as sink:
        for value in values:
            sink.send(value)


def read(path, start=None, end=None):
    """The values up to the end, and the bookmark after them as a checkpoint would store it."""
    with closing(LogSource(path)) as source:
        source.seek(start)
        source.stop_at(end)
        messages = []
        while not source.finished():
            messages += source.poll(1)
        bookmark = source.bookmark({0: messages[-1]} if messages else {})
    return values_of(messages), json.loads(json.dumps(bookmark))


def values_of(messages):
    return [bytes(message.value) for message in messages]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "nodes.log"
    write(path, VALUES)
    return path


@pytest.fixture
def follower(path):
    with closing(LogSource(path)) as source:
        source.seek(None)
        yield source


def sealed(fields):
    return fields + struct.pack("<I", crc32c(fields))


def test_the_bytes_are_as_documented(path):
    content = path.read_bytes()
    expected = sealed(b"CLAGOLOG\1\0\0\0" + content[12:28])
    for value in VALUES:
        expected += sealed(struct.pack("<II", len(value), crc32c(value))) + value + b"\n"
    assert content == expected


def test_polls_are_bounded_and_values_outlive_them(tmp_path):
    values = [bytes([number]) * 300_000 for number in range(30)] + [b"x" * (READ_BYTES + 1), b"y"]
    write(tmp_path / "new" / "big.log", values)
    with closing(LogSource(tmp_path / "new" / "big.log")) as source:
        source.seek(None)
        polls = list(iter(lambda: source.poll(0), []))
    assert len(polls[0]) == READ_BYTES // 300_000
    assert [value for poll in polls for value in values_of(poll)] == values


def test_bookmarks_resume_and_bound(path):
    _, first = read(path)
    assert read(path, start=first) == ([], first)
    write(path, [b"more"])
    assert read(path, start=first)[0] == [b"more"]
    assert read(path, end=first) == (VALUES, first)


def test_messages_sent_after_stop_at_are_left(path, follower):
    follower.stop_at(None)
    write(path, [b"late"])
    assert values_of(follower.poll(0)) == VALUES
    assert follower.finished()


@pytest.mark.parametrize("zeros", [0, 1, 100])
def test_a_tail_torn_at_any_byte_is_survived_and_cut(path, zeros):
    kept = path.stat().st_size
    write(path, [b"unfinished"])
    content = path.read_bytes()
    for cut in range(kept, len(content)):
        path.write_bytes(content[:cut] + bytes(zeros))
        assert read(path)[0] == VALUES
        with closing(LogSource(path)) as follower:
            follower.seek(None)
            assert values_of(follower.poll(0) + follower.poll(0)) == VALUES
            write(path, [b"next"])
            assert values_of(follower.poll(0)) == [b"next"]
        assert path.stat().st_size == kept + len(b"next") + 13


def test_a_changed_byte_anywhere_is_reported_and_never_cut(path, follower):
    starts = [0] + [message.offset for message in follower.poll(0)]
    content = path.read_bytes()
    for place in range(len(b"CLAGOLOG"), len(content)):
        damaged = bytearray(content)
        damaged[place] ^= 0x10
        path.write_bytes(damaged)
        start = max(each for each in starts if each <= place)
        for use in (read, LogSink):
            with pytest.raises(InputError, match=f"damaged at byte {start}:"):
                use(path)
        assert path.read_bytes() == damaged


def test_zeros_in_the_middle_are_damage(path):
    content = path.read_bytes()
    path.write_bytes(content + bytes(READ_BYTES + 1) + content[HEADER_BYTES:])
    for use in (read, LogSink):
        with pytest.raises(InputError, match=f"damaged at byte {len(content)}:"):
            use(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1 2\n", "not a clago log"),
        (bytes(100), "not a clago log"),
        (sealed(b"CLAGOLOG\2\0\0\0" + bytes(16)), "format version 2"),
    ],
)
def test_another_kind_of_file_is_refused_and_left_alone(path, content, message):
    path.write_bytes(content)
    for use in (read, LogSink):
        with pytest.raises(InputError, match=message):
            use(path)
    assert path.read_bytes() == content


def test_folders_and_pipes_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for wrong in (tmp_path, tmp_path / "pipe"):
        for use in (read, LogSink):
            with pytest.raises(InputError, match=wrong.name):
                use(wrong)


def test_a_missing_log_is_named_or_waited_for(tmp_path, caplog):
    path = tmp_path / "later.log"
    with pytest.raises(InputError, match=r"later\.log does not exist"):
        read(path)
    with caplog.at_level(logging.INFO, "clago_stream"), closing(LogSource(path)) as source:
        source.seek(None)
        assert source.poll(0.05) == []
        path.touch()
        assert source.poll(0) == []
        with pytest.raises(InputError, match=r"later\.log is empty"):
            read(path)
        assert caplog.text.count("waiting for log") == 1
        before = source.bookmark({})
        write(path, VALUES)
        assert values_of(source.poll(0)) == read(path, start=before)[0] == VALUES


def test_a_copied_or_moved_log_is_the_same_stream(path, follower):
    _, bookmark = read(path)
    follower.poll(0)
    moved = path.rename(path.with_name("moved.log"))
    write(moved, [b"more"])
    assert read(moved, start=bookmark)[0] == values_of(follower.poll(0)) == [b"more"]
    shutil.copy(moved, path)
    write(path, [b"in the copy"])
    assert values_of(follower.poll(0)) == [b"in the copy"]


def replace(path):
    path.unlink()
    write(path, VALUES)


def shorten(path):
    os.truncate(path, path.stat().st_size - 1)


def rewrite(path):
    shorten(path)
    write(path, [b"THIRD\0\0\0\0"])


@pytest.mark.parametrize(
    ("change", "message"),
    [(replace, "is a different stream"), (shorten, "was shortened"), (rewrite, "was rewritten")],
)
def test_a_changed_log_is_refused_on_resuming_and_while_following(path, follower, change, message):
    _, bookmark = read(path)
    follower.poll(0)
    change(path)
    for use in ("start", "end"):
        with pytest.raises(InputError, match=f"nodes.log {message}"):
            read(path, **{use: bookmark})
    with pytest.raises(InputError, match=f"nodes.log {message}"):
        follower.poll(0)


def test_a_second_producer_waits_for_the_first(path, follower, caplog):
    second = threading.Thread(target=write, args=(path, [b"second"]))
    with caplog.at_level(logging.INFO, "clago_stream"), closing(LogSink(path)) as first:
        second.start()
        while "waiting for another producer" not in caplog.text:
            assert second.is_alive()
            second.join(0.01)
        first.send(b"live")
        assert values_of(follower.poll(0)) == [*VALUES, b"live"]
    second.join()
    assert values_of(follower.poll(0)) == [b"second"]


def test_a_write_that_does_not_fit_leaves_the_log_as_it_was(path):
    content = path.read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with closing(LogSink(path)) as sink:
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(content) + 50, limits[1]))
        try:
            with pytest.raises(ClagoError, match=r"cannot write log .*nodes\.log: File too large"):
                sink.send(b"x" * 100)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == content
