"""Memberships and events over time: `timeline.csv` and `events.jsonl`."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import scipy.sparse as sp

from clago_stream.live.tracker import Memberships
from clago_stream.live.windows import Time
from clago_stream.output.escape import csv_field
from clago_stream.output.files import _create, _protected, _write_memberships, write_communities

TIMELINE_FILES = ("timeline.csv", "events.jsonl")

_ROWS_AT_ONCE = 1 << 14


def shown(time: Time) -> int | float | str:
    return time.isoformat().replace("+00:00", "Z") if isinstance(time, datetime) else time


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


def write_last(paths: Sequence[Path], now: Memberships, summary: Mapping[str, Any]) -> None:
    """The result files, under the lasting ids. `community_ids` names the communities' lines."""
    communities, memberships, summary_file = paths
    write_communities(communities, now.ids, now.gamma)
    shape = (len(now.ids), int(now.communities.max(initial=-1)) + 1)
    by_id = (now.gamma.data, now.communities[now.gamma.indices], now.gamma.indptr)
    _write_memberships(memberships, now.ids, sp.csr_array(by_id, shape=shape))
    facts = {**summary, "community_ids": now.communities.tolist()}
    summary_file.write_text(json.dumps(facts, indent=2) + "\n", "utf-8")
