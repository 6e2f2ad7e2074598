import json
from contextlib import closing

import pytest

from clago_stream import ClagoError, atomic
from clago_stream.pipeline.outbox import FileOutbox, Mark, TopicOutbox
from clago_stream.transport.address import Address
from tests.support.watching import read_topic

NEW = Mark(owner="ours", length=0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.jsonl"


def emit(path, mark, numbers):
    with closing(FileOutbox(path, mark)) as outbox:
        for number in numbers:
            outbox.add({"n": number})
        return outbox.seal()


def numbers_in(path):
    return [json.loads(line)["n"] for line in path.read_text().splitlines()]


def test_a_file_is_cut_back_to_any_earlier_mark(path):
    older = emit(path, NEW, range(11))
    newer = emit(path, older, [11, 12])
    emit(path, newer, [13])
    for mark, count in ((newer, 13), (older, 11), (NEW, 0)):
        emit(path, mark, [99])
        assert numbers_in(path) == [*range(count), 99]


@pytest.mark.parametrize("zeros", [0, 5])
def test_a_torn_line_goes_wherever_it_was_torn(path, zeros):
    mark = emit(path, NEW, range(12))
    covered = path.read_bytes()
    emit(path, mark, [12])
    whole = path.read_bytes()
    for end in range(len(covered), len(whole)):
        path.write_bytes(whole[:end] + bytes(zeros))
        emit(path, mark, [12])
        assert path.read_bytes() == whole


def test_a_rotated_file_is_cut_back_by_its_own_entries(path):
    first = emit(path, NEW, [0, 1])
    rotated = path.rename(path.with_suffix(".1"))
    emit(path, first, [2, 3, 4])  # longer than the file that the mark was made for
    emit(path, first, [2])
    assert (numbers_in(rotated), numbers_in(path)) == ([0, 1], [2])


def test_a_file_removed_under_a_running_outbox_is_made_again(path):
    with closing(FileOutbox(path, NEW)) as outbox:
        outbox.add({"n": 0})
        outbox.seal()
        path.unlink()
        outbox.remove({"n": 1}, b"key")
        outbox.flush()
        assert numbers_in(path) == [1]


@pytest.mark.parametrize("theirs", [b"notes\n", b"no end", b"123", b'{"id":"theirs-7","n":7}\n'])
def test_what_is_not_ours_is_never_cut(path, theirs):
    path.write_bytes(theirs)
    for _ in range(2):
        emit(path, NEW, [0])
        assert path.read_bytes() == theirs.rstrip() + b'\n{"id":"ours-0","n":0}\n'


def test_a_wrong_path_is_named(path):
    with pytest.raises(ClagoError, match="not a regular file"):
        FileOutbox(path.parent, NEW)
    path.touch()
    with pytest.raises(ClagoError, match=r"out\.jsonl is not a folder"):
        emit(path / "below", NEW, [0])
    with pytest.raises(ClagoError, match="is not a folder"), atomic.replacing([path / "below"]):
        pass


def test_a_topic_gets_keys_tombstones_and_ids_that_show_a_repeat(bootstrap_servers, topic):
    for _ in range(2):
        with closing(TopicOutbox(Address(None, topic, bootstrap_servers), NEW)) as outbox:
            outbox.connect(None)
            outbox.add({"n": 0}, b"a")
            outbox.remove({"n": 0}, b"a")
            assert outbox.seal() == Mark(owner="ours", length=2)
    found = [(m.key, m.value, m.headers) for m in read_topic(bootstrap_servers, topic, 4)]
    once = [(b"a", b'{"n":0}', [("clago-id", b"ours-0")]), (b"a", None, [("clago-id", b"ours-1")])]
    assert found == once * 2
