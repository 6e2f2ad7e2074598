"""A row in a team's own schema, or a Debezium change to one, as an "add" or "remove" record."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from numbers import Number
from operator import itemgetter
from typing import Any, NamedTuple
from uuid import UUID

from clago_stream.errors import InputError
from clago_stream.records.field_names import ROLES, named
from clago_stream.records.settings import NO_FIELD, MessageSettings

Row = dict[Any, Any]

_MISSING: Any = object()
_ENVELOPE_PREFIXES = ("payload.", "after.", "before.")
_FIELDS_SHOWN, _DEPTH_SHOWN = 20, 3
_LAYOUTS_KEPT = 256  # a topic has a few, and junk must not fill the memory
_NOT_PLAIN = frozenset(["payload", "op", "neighbours", "neighbors", "add", "remove", "__deleted"])


class Columns(NamedTuple):
    """Edges, not yet checked: source, target, source ... `weights` and `times` may be empty."""

    ids: list[Any]
    weights: list[Any]
    times: list[Any]


def _at(row: Any, path: str) -> Any:
    if path in row:  # a key may itself hold dots
        return row[path]
    for step in path.split("."):
        if type(row) is list and step.isdecimal() and len(step) < 10 and int(step) < len(row):
            row = row[int(step)]
        elif type(row) is not dict or (row := row.get(step, _MISSING)) is _MISSING:
            return _MISSING
    return row


def _column(rows: list[Any], path: str | None) -> list[Any]:
    if path is None:
        return []
    for step in [path] if path in rows[0] else path.split("."):
        rows = list(map(itemgetter(step), rows))
    return rows


def _paths(row: Row, depth: int = _DEPTH_SHOWN) -> Iterator[str]:
    for key, value in row.items():
        name = "".join(filter(str.isprintable, str(key)[:40]))
        if type(value) is dict and value and depth > 1:
            yield from (f"{name}.{inner}" for inner in _paths(value, depth - 1))
        else:
            yield name


def _fields_of(row: Row) -> str:
    shown = list(islice(_paths(row), _FIELDS_SHOWN + 1))
    more = " and more" if len(shown) > _FIELDS_SHOWN else ""
    return f"its fields are {', '.join(shown[:_FIELDS_SHOWN])}{more}" if shown else "it is empty"


def _within_row(path: str | None) -> str | None:
    for prefix in _ENVELOPE_PREFIXES:
        path = path and path.removeprefix(prefix)
    return path


def is_change_event(value: Row) -> bool:
    return "op" in value and ("after" in value or "before" in value)


def unwrapped(value: Row) -> Any:
    """What is inside Kafka Connect's wrapper, if there is one. None is a wrapped tombstone."""
    is_wrapped = len(value) == 2 and "schema" in value and "payload" in value
    return value["payload"] if is_wrapped else value


class RowReader:
    def __init__(self, settings: MessageSettings, timed: bool) -> None:
        """Times are read only if `timed`, so that nobody is refused over one that is not used."""
        self._given = {role: getattr(settings, f"{role}_field") for role in ROLES}
        self._given["time"] = self._given["time"] if timed else NO_FIELD
        self._usual = lru_cache(_LAYOUTS_KEPT)(self._choose)

    def names_an_edge(self, row: Row) -> bool:
        """Whether the fields that the user named are there."""
        given = [path for path in (self._given["source"], self._given["target"]) if path]
        return bool(given) and all(_at(row, path) is not _MISSING for path in given)

    def edge(self, row: Row, envelope: Row | None = None) -> Row:
        source_at, target_at, weight_at, time_at = self._usual(tuple(row))
        source, target = row.get(source_at), row.get(target_at)
        if type(source) is not str and type(source) is not int:
            source = self._id(row, "source", source_at)
        if type(target) is not str and type(target) is not int:
            target = self._id(row, "target", target_at)
        edge: Row = {"add": [source, target]}
        if weight_at is not None:
            weight = self._optional(row, envelope, "weight", weight_at)
            if weight is not None:
                edge["add"].append(weight if type(weight) is float else _weight(weight, weight_at))
        if time_at is not None:
            edge["time"] = self._optional(row, envelope, "time", time_at)
        return edge

    def columns(self, rows: list[Row]) -> Columns | None:
        """Many rows at once, if they are alike and plain. It only ever accepts: `edge` explains."""
        layouts = set(map(tuple, rows))
        if len(layouts) != 1 or not _NOT_PLAIN.isdisjoint(keys := layouts.pop()):
            return None
        try:
            sources, targets, weights, times = (_column(rows, path) for path in self._usual(keys))
        except (LookupError, TypeError):
            return None
        if not (sources and targets and set(map(type, weights)) <= {int, float}):
            return None
        ids = [None] * (2 * len(rows))
        ids[0::2], ids[1::2] = sources, targets
        return Columns(ids, weights, times)

    def change(self, event: Row) -> list[Row]:
        """Create, snapshot read, update and delete. A logical message changes no row."""
        operation, before, after = event["op"], event.get("before"), event.get("after")
        if operation == "m":
            return []
        if operation not in ("c", "r", "u", "d"):
            known = "a truncation names no edges" if operation == "t" else "it must be c, r, u or d"
            raise InputError(f"the change event's op is {operation!r:.20}: {known}")
        if operation == "d":
            if (ends := self._ends(before)) is None:
                raise InputError(
                    'the delete\'s "before" does not name both ends of the edge: have the database '
                    "log whole rows (in PostgreSQL, REPLICA IDENTITY FULL)"
                )
            return [{"remove": ends}]
        if type(after) is not dict:
            raise InputError('the change event has no row in "after"')
        added, ends = self.edge(after, event), self._ends(before) if operation == "u" else None
        is_moved = ends is not None and set(ends) != set(added["add"][:2])
        return [{"remove": ends}, added] if is_moved else [added]

    def _ends(self, row: Any) -> list[Any] | None:
        if type(row) is not dict:
            return None
        source_at, target_at, _, _ = self._usual(tuple(row))
        try:
            return [self._id(row, "source", source_at), self._id(row, "target", target_at)]
        except InputError:
            return None

    def _choose(self, keys: tuple[Any, ...]) -> list[str | None]:
        """Each role's path: the one given, or else a usual name that no other role has."""
        taken = {*self._given.values(), *map(_within_row, self._given.values())}
        free = [key for key in keys if type(key) is str and key not in taken]
        paths: list[str | None] = []
        for role, given in self._given.items():
            if given is None and (place := named(role, free)) is not None:
                paths.append(free.pop(place))
            else:
                paths.append(None if given == NO_FIELD and role in ("weight", "time") else given)
        return paths

    def _id(self, row: Row, role: str, path: str | None) -> Any:
        if path is None:
            raise InputError(
                f"neither a node with its neighbours nor an edge ({_fields_of(row)}): "
                "name the two ids with --source-field and --target-field"
            )
        if (value := _at(row, path)) is _MISSING:
            value = _at(row, _within_row(path) or path)
        if type(value) in (int, str):
            return value
        if isinstance(value, UUID):
            return str(value)
        if value is _MISSING:
            raise InputError(f"the message lacks --{role}-field {path}: {_fields_of(row)}")
        kind = "null" if value is None else type(value).__name__
        advice = f" ({_fields_of(row)}): give --{role}-field" if type(value) is dict else ""
        raise InputError(f"the id in {path:.60} must be an integer or a string, not {kind}{advice}")

    def _optional(self, row: Row, envelope: Row | None, role: str, path: str) -> Any:
        """Null stands for none. A named field that is not there at all is most likely a typo."""
        if (value := _at(row, path)) is _MISSING:
            inner = _within_row(path) or path
            if (value := _at(row, inner)) is _MISSING and envelope is not None:
                value = _at(envelope, inner)
        if value is _MISSING:
            raise InputError(f"the message lacks --{role}-field {path}: {_fields_of(row)}")
        return value


def _weight(value: Any, path: str) -> float:
    """Amounts often travel as text or as decimals, to stay exact."""
    if isinstance(value, str | Number) and not isinstance(value, bool):
        try:
            return float(value)  # type: ignore[arg-type]
        except (ValueError, OverflowError):
            pass
    raise InputError(
        f"the weight in {path:.60} is not a number but {value!r:.40}: "
        "give another --weight-field, or none"
    )
