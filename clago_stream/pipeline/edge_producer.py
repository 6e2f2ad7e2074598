"""Send a file's rows as JSON messages of one edge each, in order of time if they have one."""

from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.archives import STANDARD_INPUT
from clago_stream.graph.contacts import read_contacts
from clago_stream.graph.notes import announce
from clago_stream.graph.read import read_edges, read_graph
from clago_stream.model.batch import UNWEIGHTED, Indices, Weights
from clago_stream.pipeline.resume import Found
from clago_stream.records.edits import UNTIMED
from clago_stream.records.field_names import named
from clago_stream.records.records import check_ids
from clago_stream.settings import TIME_UNITS, ReadOptions
from clago_stream.transport.source import Sink

MESSAGE_START = b'{"source":'

_ROWS_AT_ONCE = 1 << 12  # as Python objects, they stay in the cache
_YEAR_1, _YEAR_10000 = -62_135_596_800, 253_402_300_800  # in Unix seconds


def _has_times(path: Path, options: ReadOptions) -> bool:
    is_given = options.time is not None or options.time_format is not None
    if is_given or str(path) == STANDARD_INPUT:  # which cannot be read twice
        return is_given
    notes: dict[str, Any] = {}
    with closing(read_edges(path, notes, options)) as blocks:
        list(islice(blocks, 1))
    is_named = named("time", list(map(str, notes.get("ignored_columns", ())))) is not None
    return is_named or "looks like times" in str(notes.get("remarks"))


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


class EdgeRows(NamedTuple):
    """In the order of sending. `sources` and `targets` are places in `ids`."""

    ids: NDArray[Any]
    sources: Indices
    targets: Indices
    weights: Weights
    times: Weights
    dated: bool = False

    @classmethod
    def read(cls, path: Path, options: ReadOptions, seed: int) -> Self:
        """Every row of a history. Without times, each edge once, in random order."""
        if _has_times(path, options):
            if options.repeats is not None:
                raise InputError("--edges sends each timed row as it is: leave out --repeats")
            ids, sources, targets, times, weights, notes = read_contacts(path, options)
            announce(path, notes, ids, None, options)
            order, dated = np.argsort(times, kind="stable"), notes.get("times") == "dates"
            times = times[order]
            if not dated and (per_second := TIME_UNITS[options.time_unit or "s"]) > 1:
                # As dates, which a consumer reads alike whatever its own --time-unit.
                times, dated = times / per_second, True
                if not _YEAR_1 <= times[0] <= times[-1] < _YEAR_10000:
                    raise InputError(f"in {options.time_unit}, the times are beyond the calendar")
        else:
            graph, times, dated = read_graph(path, options), UNTIMED, False
            ids, degrees = graph.ids, np.diff(graph.starts)
            alone = np.flatnonzero(degrees == 0).astype(np.int32)  # a self-loop names such a node
            sources = np.append(np.repeat(np.arange(len(ids), dtype=np.int32), degrees), alone)
            targets = np.append(graph.neighbours, alone)
            weights = (
                np.append(graph.weights, np.ones(len(alone))) if len(graph.weights) else UNWEIGHTED
            )
            order = np.random.default_rng(seed).permutation(np.flatnonzero(sources <= targets))
        if ids.dtype == object:
            check_ids(ids.tolist())  # what a consumer would reject is refused before it is sent
        weights = weights[order] if len(weights) else weights
        return cls(ids, sources[order], targets[order], weights, times, dated)

    def messages(self) -> Iterator[tuple[bytes, bytes]]:
        """Each key and value. An edge has one key, so a topic keeps its rows in order."""
        encode = msgspec.json.Encoder().encode
        for first in range(0, len(self.sources), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            ends = (self.sources[part], self.targets[part])
            columns = {"source": self.ids[ends[0]].tolist(), "target": self.ids[ends[1]].tolist()}
            if len(self.weights):
                columns["weight"] = self.weights[part].tolist()
            if times := self.times[part].tolist():
                columns["time"] = (
                    list(map(_iso, times))
                    if self.dated
                    else [int(each) if each.is_integer() else each for each in times]
                )
            keys = zip(*(self.ids[end].tolist() for end in np.sort(ends, axis=0)), strict=True)
            for key, row in zip(keys, zip(*columns.values(), strict=True), strict=True):
                yield encode(key), encode(dict(zip(columns, row, strict=True)))


def produce_edges(
    rows: EdgeRows, sink: Sink, report: Callable[[int, int | None], None], found: Found
) -> int:
    """Send the rows that were not `found` on the stream, and return how many that was."""
    for number, (key, value) in enumerate(rows.messages()):
        if number not in found.numbers:
            sink.send_keyed(key, value)
        if not number % _ROWS_AT_ONCE:
            report(number, len(rows.sources))
    return len(rows.sources) - found.records
