"""Dates as people write them, and windows that follow the calendar."""

from datetime import UTC, datetime

import pandas as pd
import pytest

from clago_stream import InputError, track
from clago_stream.graph.contacts import read_contacts
from clago_stream.live.steps import Steps
from clago_stream.settings import ReadOptions
from clago_stream.times import parse_span

DAY, EVENING = datetime(2024, 3, 14, tzinfo=UTC), datetime(2024, 3, 14, 17, 5, tzinfo=UTC)


@pytest.fixture
def file(tmp_path):
    def write(*times, mark="\t"):
        (tmp_path / "rows").write_text("".join(f"a{mark}b{mark}{time}\n" for time in times))
        return tmp_path / "rows"

    return write


@pytest.mark.parametrize("mark", ["\t", " "])
@pytest.mark.parametrize(
    ("written", "moment"),
    [
        *(
            (text, DAY)
            for text in ("2024/03/14", "2024.3.14", "14/03/2024", "3/14/24", "14.03.2024")
        ),
        *((text, DAY) for text in ("14 Mar 2024", "March 14, 2024", "14-MAR-24", "14Mar2024")),
        ("2024/03/14 17:05", EVENING),
        ("3/14/2024 5:05:00 PM", EVENING),
        ("Thu, 14 Mar 2024 18:05:00 +0100", EVENING),
        ("14/Mar/2024:17:05:00 +0000", EVENING),
        ("2024-03", DAY.replace(day=1)),
    ],
)
def test_dates_as_people_write_them(file, written, moment, mark):
    assert read_contacts(file(written, mark=mark)).times.tolist() == [moment.timestamp()]


def test_a_date_and_its_time_of_day_in_two_columns(tmp_path):
    (tmp_path / "rows").write_text("Date,Time,From,To\n14/03/2024,17:05,a,b\n")
    for given in (tmp_path / "rows", pd.read_csv(tmp_path / "rows")):
        assert next(track(given, "1m", "1m")).time == EVENING.replace(minute=6)


def days(contacts):
    return [f"{datetime.fromtimestamp(time, UTC):%b %d}" for time in contacts.times]


def test_one_date_anywhere_tells_day_from_month(file, tmp_path):
    early = ["01/02/2024"] * 9000
    assert days(read_contacts(file(*early, "13/02/2024")))[0] == "Feb 01"
    file("01/02/2024")
    (tmp_path / "later").write_text("a b 01/13/2024\n")
    assert days(read_contacts(tmp_path)) == ["Jan 13", "Jan 02"]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["01/02/2024"], {}, "1 February 2024 or 2 January 2024: give --time-format"),
        (["13/02/2024", "02/14/2024"], {}, "13 February 2024 is written with the day first"),
        (["13/02/2024", "31/02/2024"], {}, "line 2: .*not '31/02/2024'"),
        (["1.2.2024"], {"time_format": "%Y"}, "line 1: the time '1.2.2024' does not fit"),
    ],
)
def test_dates_that_cannot_be_read(file, times, options, message):
    with pytest.raises(InputError, match=message):
        read_contacts(file(*times), ReadOptions(**options))


@pytest.mark.parametrize(
    ("number", "kind", "time_format"),
    [(45365, "spreadsheet", "spreadsheet"), (20240314, "days", "%Y%m%d"), (2024, "years", "%Y")],
)
def test_dates_written_as_numbers_are_warned_of(file, caplog, number, kind, time_format):
    [step] = track(file(number), "1y", "1y")
    assert step.time < 4e7
    assert kind in caplog.text and f"time_format='{time_format}'" in caplog.text
    caplog.clear()
    for given in (file(number), pd.DataFrame([("a", "b", number)])):
        [step] = track(given, "1y", "1y", time_format=time_format)
        assert step.time == datetime(2025, 1, 1, tzinfo=UTC)
    assert not caplog.text


def test_seconds_from_zero_are_not_warned_of(file, caplog):
    assert len(list(track(file(28820, 32500), "1h", "1h"))) == 2
    assert not caplog.text


def test_steps_end_with_the_months():
    rows = [
        ("a", "b", "2023-12-31 23:59"),
        ("c", "d", "2024-01-01"),
        ("e", "f", "2024-02-29 23:59"),
    ]
    steps = track(pd.DataFrame(rows), "2mo", "1mo")
    assert [(f"{step.time:%F}", sorted(step.communities.values())) for step in steps] == [
        ("2024-01-01", [["a", "b"]]),
        ("2024-02-01", [["a", "b"], ["c", "d"]]),
        ("2024-03-01", [["c", "d"], ["e", "f"]]),
    ]


def test_a_window_of_a_month_never_slides_back():
    steps = Steps(parse_span("window", "1mo"), parse_span("step", "12h"))
    first = steps.after(datetime(2023, 3, 27, 12, tzinfo=UTC).timestamp())
    starts = [datetime.fromtimestamp(int(steps.start(first + at)), UTC) for at in range(10)]
    assert starts == sorted(starts)
    assert (f"{starts[0]:%F}", f"{starts[-1]:%F %H}") == ("2023-02-28", "2023-03-01 12")


def test_milliseconds_beyond_the_calendar_name_their_unit(file):
    with pytest.raises(InputError, match="give --time-unit ms"):
        track(file(1_700_000_000_000), "1mo", "1mo")
