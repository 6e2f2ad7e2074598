"""Records that change a graph, from Python objects to `Edits`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.model.batch import UNWEIGHTED, Weights
from clago_stream.records.edits import ADD, DROP, REMOVE, REPLACE, UNTIMED, Edits
from clago_stream.records.plain import (
    WIDE_ID,
    as_list,
    checked_weights,
    edge_fields,
    fields,
    weight_array,
)
from clago_stream.records.records import Records, Tokens, check_degree, check_ids
from clago_stream.records.rows import Columns
from clago_stream.times import iso_seconds

# A narrow float overflows in comparisons, and a timedelta64 passes for an integer.
_NUMPY_TIMES = (np.floating, np.datetime64, np.timedelta64)


def id_array(ids: Sequence[Any]) -> NDArray[Any]:
    """Check all that a node table would, so that no edit can fail once it is decoded."""
    try:
        if check_ids(ids):
            return np.fromiter(ids, np.int64, len(ids))
        np.array([int(each) for each in ids if not isinstance(each, str)], np.int64)
    except OverflowError:
        raise InputError(WIDE_ID) from None
    return np.fromiter(ids, object, len(ids))


def seconds_of(given: Any, per_second: int) -> float:
    """A record's time. Only numbers are divided by `per_second`."""
    if isinstance(given, _NUMPY_TIMES):
        given = float(given) if isinstance(given, np.floating) else str(given)
    if type(given) is float or (isinstance(given, Real) and not isinstance(given, bool)):
        if given < 1e300 and not given < -1e300:  # not NaN, infinite or too large for a float
            return float(given) / per_second
        raise InputError('"time" must be a finite number')
    if isinstance(given, date):
        given = given.isoformat()
    if type(given) is not str:
        raise InputError(f'"time" must be a number or an ISO date, not {type(given).__name__}')
    if not math.isnan(seconds := iso_seconds(given)):
        return seconds
    if not re.fullmatch(r"-?[0-9]{1,19}(\.[0-9]+)?", given):
        raise InputError(f'"time" must be a number or an ISO date, not {given!r:.40}')
    return float(given) / per_second


class _Layout:
    """Records laid flat. Ids and the range of weights are checked at the end, all at once."""

    def __init__(self, per_second: int) -> None:
        self._per_second = per_second
        self._kinds: list[int] = []
        self._degrees: list[int] = []
        self._ids: list[Any] = []
        self._weights: list[Any] = []
        self._times: list[float] = []

    def add(self, record: Any) -> None:
        if type(record) is dict or isinstance(record, Mapping):
            if (time := record.get("time")) is not None:
                self._times += [math.nan] * (len(self._kinds) - len(self._times))
                self._times.append(seconds_of(time, self._per_second))
            if "add" in record or "remove" in record:
                self._add_edge(record)
                return
        node, neighbours, weights = fields(record)
        kind = DROP if neighbours is None else REPLACE
        neighbours = [] if neighbours is None else as_list("neighbours", neighbours)
        check_degree(len(neighbours))
        if weights is not None:
            self._weigh(checked_weights(weights, len(neighbours)))
        self._kinds.append(kind)
        self._degrees.append(len(neighbours))
        self._ids.append(node)
        self._ids += neighbours

    def edits(self) -> Edits:
        weights, times = UNWEIGHTED, UNTIMED
        if self._weights:
            self._weigh([])
            weights = weight_array(self._weights)
        if self._times:
            times = np.array(self._times + [math.nan] * (len(self._kinds) - len(self._times)))
        kinds, degrees = np.array(self._kinds, np.uint8), np.array(self._degrees, np.int64)
        return Edits(kinds, degrees, id_array(self._ids), weights, times)

    def _add_edge(self, record: Mapping[Any, Any]) -> None:
        source, target, weight = edge_fields(record)
        if weight is not None:
            self._weigh(weight)
        self._kinds.append(ADD if "add" in record else REMOVE)
        self._degrees.append(1)
        self._ids += source, target

    def _weigh(self, weights: list[Any]) -> None:
        self._weights += [1.0] * (len(self._ids) - len(self._kinds) - len(self._weights))
        self._weights += weights


def laid_out(records: Iterable[Any], per_second: int = 1) -> Edits:
    """As `edits_from`, but an error does not say which record is at fault."""
    layout = _Layout(per_second)
    for record in records:
        layout.add(record)
    return layout.edits()


def edits_from(objects: Iterable[Any], per_second: int = 1) -> Edits:
    """Check records of any form and lay them out flat. InputError names the first bad one.

    Where only some have weights, the others weigh 1. Where only some have times, the others' are
    NaN, which stands for the latest time seen. Times that are numbers are divided by `per_second`.

    >>> edits_from([[1, [2, 3]], {"remove": [1, 2], "time": 5}, [3, None]]).ids.tolist()
    [1, 2, 3, 1, 2, 3]
    """
    records = list(objects)
    try:
        return laid_out(records, per_second)
    except InputError as error:
        failure = error
    first, end = 0, len(records)
    while end - first > 1:  # by halves, since one at a time is a hundred times slower
        middle = (first + end) // 2
        try:
            laid_out(records[first:middle])
        except InputError as error:
            end, failure = middle, error
        else:
            first = middle
    try:
        laid_out(records[first:end])
    except InputError as error:
        failure = error
    raise InputError(f"record {first + 1}: {failure}")


def additions(edges: Columns, per_second: int) -> Edits:
    weights = weight_array(edges.weights) if edges.weights else UNWEIGHTED
    times = np.array([math.nan if at is None else seconds_of(at, per_second) for at in edges.times])
    edits = Edits.of_edges(ADD, id_array(edges.ids).reshape(-1, 2), weights)
    return edits if np.isnan(times).all() else edits._replace(times=times)


def replacements(records: Records) -> Edits:
    """Each record replaces its node's edges."""
    assert not isinstance(records.names, Tokens), "only a decoder with a node table asks for them"
    ids = records.ids if records.names is None else id_array(records.names)[records.ids]
    kinds = np.full(len(records.degrees), REPLACE, np.uint8)
    return Edits(kinds, records.degrees, ids, records.weights)


def _filled(parts: list[Weights], lengths: list[int], absent: float) -> Weights:
    if not any(map(len, parts)):
        return np.empty(0)
    pairs = zip(parts, lengths, strict=True)
    return np.concatenate([part if len(part) else np.full(size, absent) for part, size in pairs])


def in_a_row(pieces: Sequence[Edits]) -> Edits:
    """All the pieces as one."""
    if len(pieces) < 2:
        return pieces[0] if pieces else laid_out([])
    kinds, degrees, ids, weights, times = map(list, zip(*pieces, strict=True))
    arcs = [len(piece.ids) - len(piece.kinds) for piece in pieces]
    return Edits(
        np.concatenate(kinds),
        np.concatenate(degrees),
        np.concatenate(ids),
        _filled(weights, arcs, 1.0),
        _filled(times, list(map(len, kinds)), math.nan),
    )
