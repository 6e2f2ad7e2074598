"""Memberships and events over time: `timeline.csv` and `events.jsonl`."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import scipy.sparse as sp

from clago_stream.live.tracker import Memberships
from clago_stream.live.windows import Time
from clago_stream.output.escape import csv_field
from clago_stream.output.files import _create, _protected

TIMELINE_FILES = ("timeline.csv", "events.jsonl")

_ROWS_AT_ONCE = 1 << 14


def shown(time: Time) -> int | float | str:
    return time.isoformat().replace("+00:00", "Z") if isinstance(time, datetime) else time


def by_id(now: Memberships) -> sp.csr_array:
    """Gamma with the community ids as its column numbers."""
    shape = (len(now.ids), int(now.communities.max(initial=-1)) + 1)
    columns = now.communities[now.gamma.indices]
    return sp.csr_array((now.gamma.data, columns, now.gamma.indptr), shape=shape)


class Timeline:
    def __init__(self, rows: TextIO, events: TextIO) -> None:
        self._rows, self._events = rows, events
        rows.write("time,node,community,gamma\n")

    def add(self, time: Time, now: Memberships, events: Iterable[Mapping[str, Any]]) -> None:
        end = shown(time)
        self._events.writelines(json.dumps({"time": end, **event}) + "\n" for event in events)
        ids, counts = _protected(now.ids, csv_field), np.diff(now.gamma.indptr)
        columns = np.repeat(ids, counts), now.communities[now.gamma.indices], now.gamma.data
        for start in range(0, now.gamma.nnz, _ROWS_AT_ONCE):
            part = [column[start : start + _ROWS_AT_ONCE].astype(object) for column in columns]
            cells = np.column_stack(part).ravel().tolist()
            self._rows.write(f"{end},%s,%d,%.9g\n" * len(part[0]) % tuple(cells))
        self._rows.writelines(f"{end},{node},,\n" for node in ids[counts == 0])


@contextmanager
def writing_timeline(rows: Path, events: Path) -> Iterator[Timeline]:
    with _create(rows) as rows_file, _create(events) as events_file:
        yield Timeline(rows_file, events_file)
