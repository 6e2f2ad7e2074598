import json
from base64 import b64decode

import msgpack
import pytest

from clago_stream import InputError, load
from clago_stream.cli.consume import consume as command
from clago_stream.pipeline.dead_letters import WARNINGS_A_MINUTE
from clago_stream.pipeline.settings import Schedule
from clago_stream.records.frame import pack
from clago_stream.records.plain import flatten
from tests.support.streams import consume, log_of, random_records, saved_content, send
from tests.support.watching import dead_letters, read_topic

RECORDS = list(random_records(20))
GOOD = list(map(msgpack.packb, RECORDS))


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "state"


def test_a_letter_holds_the_origin_the_bytes_and_the_reason(tmp_path, folder):
    consume(log_of(tmp_path / "log", [b"\xdd\xff\xff\xff\xff"]), folder, until_end=True)
    [letter] = dead_letters(folder)
    assert (letter["partition"], letter["offset"], letter["key"]) == (0, 32, None)
    assert b64decode(letter["bytes"]) == b"\xdd\xff\xff\xff\xff"
    assert (letter["size"], letter["truncated"]) == (5, False)
    assert "ends before" in letter["reason"]


def test_each_stands_once_after_falling_back_and_warnings_are_few(tmp_path, folder, caplog):
    log = log_of(tmp_path / "log", [value for good in GOOD for value in (b"?" + good, good)])
    consume(log, folder, schedule=Schedule(8), until_end=True)
    assert caplog.text.count("rejected the message") == WARNINGS_A_MINUTE
    assert "all are in" in caplog.text
    letters = dead_letters(folder)
    assert [b64decode(letter["bytes"])[1:] for letter in letters] == GOOD

    _, *newer = sorted(folder.glob("checkpoint-*"))
    for path in newer:
        path.write_bytes(b"")
    assert consume(log, folder, until_end=True).new_records == 12
    assert dead_letters(folder) == letters
    for path in folder.glob("checkpoint-*"):  # as after a crash before the first
        path.unlink()
    assert consume(log, folder, until_end=True).counters["rejected"] == 20
    assert dead_letters(folder) == letters


@pytest.mark.parametrize(
    "encode",
    [msgpack.packb, lambda record: json.dumps(record).encode(), lambda r: pack(flatten([r]))],
    ids=["msgpack", "json", "frame"],
)
def test_fail_saves_exactly_what_precedes_the_bad_message(tmp_path, folder, encode):
    values = list(map(encode, RECORDS))
    log = log_of(tmp_path / "log", values[:10])
    consume(log, tmp_path / "half", until_end=True)
    offset = log.log.stat().st_size
    send(log, [b"junk", *values[10:]])
    for _ in range(2):
        with pytest.raises(InputError, match=f"stopped at .* offset {offset} of log .*: neither"):
            command(folder, log.log, on_error="fail")
        assert saved_content(folder) == saved_content(tmp_path / "half")
    assert sorted(path.name for path in folder.iterdir()) == [
        ".lock",
        "checkpoint-0000000001.clago",
    ]
    assert consume(log, folder, until_end=True).new_records == 10
    assert [letter["offset"] for letter in dead_letters(folder)] == [offset]


def test_an_oversized_message_still_reaches_the_topic(tmp_path, folder, bootstrap_servers, topic):
    log = log_of(tmp_path / "log", [b"x" * 3_000_000, *GOOD])
    command(folder, log.log, None, bootstrap_servers, until_end=True, dead_letter_topic=topic)
    [message] = read_topic(bootstrap_servers, topic, 1)
    letter = json.loads(message.value)
    assert message.key == f"log {log.log}:0:32".encode()
    assert (letter["size"], letter["truncated"]) == (3_000_000, True)
    assert b64decode(letter["bytes"]) == b"x" * 600_000
    assert load(folder).counters["rejected"] == 1
    assert not (folder / "dead-letters.jsonl").exists()


def test_wrong_flags_are_refused(tmp_path, folder, bootstrap_servers, topic):
    with pytest.raises(InputError, match="is the topic being read"):
        command(folder, None, topic, bootstrap_servers, dead_letter_topic=topic)
    with pytest.raises(InputError, match="needs --bootstrap-servers"):
        command(folder, tmp_path / "log", dead_letter_topic=topic)
    with pytest.raises(InputError, match="skip or fail, not 'ignore'"):
        command(folder, tmp_path / "log", on_error="ignore")
