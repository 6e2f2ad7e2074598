"""`track` on data frames gives what it gives on the same rows in a file."""

from datetime import UTC, datetime, timedelta
from itertools import combinations

import pandas as pd
import polars as pl
import pytest

from clago_stream import InputError, track

START = datetime(2024, 3, 1, tzinfo=UTC)
ROWS = [
    (u, v, START + timedelta(days=day))
    for day, team in enumerate(["fedcba", "uvwxyz", "abcdeg"])
    for u, v in combinations(team, 2)
]
FRAME = pd.DataFrame(ROWS, columns=["a", "b", "seen"])
NAIVE = FRAME.assign(seen=FRAME["seen"].dt.tz_localize(None))


def steps(given, **options):
    return list(track(given, "2d", "1d", **options))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("contacts") / "contacts.txt"
    path.write_text("".join(f"{u} {v} {time.isoformat()}\n" for u, v, time in ROWS))
    return steps(path)


def polars():
    return pl.DataFrame(ROWS, schema=["a", "b", "seen"], orient="row")


FORMS = {
    "utc": lambda: FRAME,
    "naive": lambda: NAIVE,
    "nanoseconds": lambda: NAIVE.astype({"seen": "datetime64[ns]"}),
    "zone": lambda: FRAME.assign(seen=FRAME["seen"].dt.tz_convert("Asia/Tokyo")),
    "arrow": lambda: FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda: NAIVE.astype({"seen": object}),
    "dates": lambda: FRAME.assign(seen=FRAME["seen"].dt.date),
    "text": lambda: FRAME.astype({"seen": str}),
    "categories": lambda: FRAME.astype("category"),
    "unnamed": lambda: pd.DataFrame(ROWS),
    "dates first": lambda: FRAME[["seen", "a", "b"]],
    "polars": polars,
    "polars zone": lambda: polars().with_columns(pl.col("seen").dt.convert_time_zone("Asia/Tokyo")),
    "polars dates": lambda: polars().cast({"seen": pl.Date}).select("seen", "a", "b"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_frame_is_tracked_as_its_file(form, expected):
    assert expected[0].time == START + timedelta(days=1)
    assert steps(FORMS[form]()) == expected


def test_keywords_choose_the_columns_of_a_frame_or_a_file(tmp_path):
    frame = pd.DataFrame({"n": [1, 0], "at": [5, 5], "x": [1, 3], "y": [2, 4], "time": [0, 0]})
    frame.to_csv(tmp_path / "rows.csv", index=False)
    for given in (frame, tmp_path / "rows.csv"):
        [step] = track(given, 10, 1, source="x", target=4, weight="n", time="at")
        assert (step.time, step.communities) == (6, {0: [1, 2]})


def test_durations_count_in_seconds():
    frame = FRAME.assign(seen=FRAME["seen"] - START)
    assert [step.time for step in steps(frame)] == [86400, 172800, 259200]


@pytest.mark.parametrize(
    ("given", "options", "cause"),
    [
        (ROWS, {}, "a path, or a pandas or polars DataFrame, not list"),
        (FRAME[:0], {}, "no rows"),
        (FRAME[["a", "b"]], {}, "give time if it has one"),
        (FRAME, {"time": "when"}, "time when is no column"),
        (FRAME.assign(seen=FRAME["seen"].shift()), {}, "'seen' has no value in row 0"),
        (FRAME.assign(seen="soon"), {}, "row 0.*not 'soon'"),
        (FRAME.assign(seen=float("inf")), {}, "row 0.*not 'inf'"),
        (FRAME.assign(weight=-1), {}, "row 0.*not -1"),
    ],
)
def test_bad_input_fails_at_the_call(given, options, cause):
    with pytest.raises(InputError, match=cause):
        track(given, "2d", "1d", **options)
