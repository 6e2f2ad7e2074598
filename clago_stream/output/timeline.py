"""Memberships and events over time: `timeline.csv` and `events.jsonl`."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from clago_stream.live.tracker import Memberships
from clago_stream.live.windows import Time
from clago_stream.output.escape import csv_field, formulas_among, guarded_field, protected
from clago_stream.output.files import EVENTS_FILE, create_text, event_lines

TIMELINE_FILES = ("timeline.csv", EVENTS_FILE)

_ROWS_AT_ONCE = 1 << 14


def shown(time: Time) -> int | float | str:
    return time.isoformat().replace("+00:00", "Z") if isinstance(time, datetime) else time


class Timeline:
    def __init__(self, rows: TextIO, events: TextIO, exact_ids: bool) -> None:
        self._rows, self._events, self._exact_ids = rows, events, exact_ids
        self.guarded_ids: set[str] = set()
        rows.write("time,node,community,gamma\n")

    def add(self, time: Time, now: Memberships, events: Iterable[Mapping[str, Any]]) -> None:
        end = shown(time)
        self._events.write(event_lines(end, events))
        if not self._exact_ids:
            self.guarded_ids.update(formulas_among(now.ids))
        ids = protected(now.ids, csv_field if self._exact_ids else guarded_field)
        counts = np.diff(now.gamma.indptr)
        columns = np.repeat(ids, counts), now.communities[now.gamma.indices], now.gamma.data
        for start in range(0, now.gamma.nnz, _ROWS_AT_ONCE):
            part = [column[start : start + _ROWS_AT_ONCE].astype(object) for column in columns]
            cells = np.column_stack(part).ravel().tolist()
            self._rows.write(f"{end},%s,%d,%.9g\n" * len(part[0]) % tuple(cells))
        self._rows.writelines(f"{end},{node},,\n" for node in ids[counts == 0])


@contextmanager
def writing_timeline(rows: Path, events: Path, exact_ids: bool = False) -> Iterator[Timeline]:
    with create_text(rows) as rows_file, create_text(events) as events_file:
        yield Timeline(rows_file, events_file, exact_ids)
