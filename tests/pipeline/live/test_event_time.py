"""Units, wrong times and the clock of `consume --live`."""

import json
import shutil

import pytest

from clago_stream import InputError
from clago_stream.cli.inspect import inspect
from clago_stream.pipeline.consumer import consume
from clago_stream.pipeline.metrics import _Figures
from clago_stream.pipeline.settings import ConsumerSettings
from clago_stream.pipeline.status import Status
from tests.live.test_time import START, path
from tests.pipeline.live.test_live_consumer import engine, run
from tests.support.live_streams import lines, packed
from tests.support.paths import VERSION_1
from tests.support.streams import log_of

GOOD = path(range(START, START + 40))


@pytest.fixture
def facts(capsys):
    def some(folder, *names):
        capsys.readouterr()
        inspect(folder, as_json=True)
        return tuple(map(json.loads(capsys.readouterr().out).get, names))

    return some


@pytest.mark.parametrize("place", [0, 20, 40])
@pytest.mark.parametrize("wrong", [{"add": [98, 99]}, {"add": [98, 99], "time": START * 1000}])
def test_a_wrong_time_is_a_dead_letter(tmp_path, facts, place, wrong):
    records = [*GOOD[:place], wrong, *GOOD[place:], *path([5])]
    folder = run(tmp_path / "state", records[: 41 if place == 40 else 42], window="1h")
    assert facts(folder, "clock", "edges", "ahead", "rejected") == (START + 39, 40, 1, 1)
    assert facts(folder, "late", "records") == ((0, 40) if place == 40 else (1, 41))
    (letter,) = lines(folder / "dead-letters.jsonl")
    assert "far ahead" in letter["reason"]


def test_a_held_record_outlasts_a_restart(tmp_path, facts):
    folder = run(tmp_path / "state", GOOD + path([2 * START], 50), window="1h")
    assert facts(folder, "edges", "held", "records") == (40, 1, 40)
    with pytest.raises(InputError, match=r"stopped at .* far ahead"):
        run(folder, path([START + 40] * 2, 60), on_error="fail")
    assert facts(run(folder), "edges", "held", "ahead") == (42, 0, 1)
    assert lines(folder / "dead-letters.jsonl")[0]["size"] > 0


def test_version_1_shows_its_clock(tmp_path, facts):
    folder = shutil.copytree(VERSION_1 / "live", tmp_path / "live")
    assert facts(folder, "clock", "late", "ahead") == (None, 0, 0)


def test_the_metrics_show_the_clock(tmp_path):
    status, log = Status(), log_of(tmp_path / "a.log", packed(GOOD + path([5])))
    seen = {}

    def report(done, total):
        seen.update({each.name: each.samples[0].value for each in _Figures(status).collect()})

    options = {"status": status, "report": report}
    consume(log, tmp_path / "state", engine(window=60), ConsumerSettings(until_end=True), **options)
    assert [seen[f"clago_{name}"] for name in ("clock", "late", "ahead")] == [START + 39, 1, 0]


def test_numbers_are_converted_and_dates_are_not(tmp_path, facts, caplog):
    records = [*path([START * 1000, str(START * 1000 + 1)]), *path(["2008-01-10T21:20:30Z"], 5)]
    folder = run(tmp_path / "state", records, window="1m", time_unit="ms")
    assert facts(folder, "clock", "edges") == (START + 30, 3)
    assert "--time-unit" not in caplog.text


def test_a_wrong_clock_is_told_of_and_mended(tmp_path, facts, caplog):
    folder = run(tmp_path / "state", path([START * 1000] * 3, 50), window="1h")
    assert "give --time-unit ms" in caplog.text
    with pytest.raises(InputError, match="add --reset-clock"):
        run(folder, time_unit="ms")
    assert facts(run(folder, GOOD), "edges", "late") == (3, 40)
    run(folder, reset_clock=True)
    assert facts(run(folder, GOOD), "clock", "edges") == (START + 39, 43)
    assert facts(run(folder, path([START + 3620] * 2, 70)), "edges") == (22,)
