"""Avro values, read by fastavro."""

import json
from collections.abc import Iterable, Mapping
from io import BytesIO
from typing import Any

import fastavro

from clago_stream.errors import InputError

# fastavro recurses in C, without a limit. A level of nesting takes a byte or more.
MAX_RECURSIVE_BYTES = 2048


class _Walk:
    """Looks for what would let a few bytes cost any amount of time, memory or stack."""

    def __init__(self, named: Mapping[str, Any]) -> None:
        self.is_recursive = False
        self._named = named
        self._takes_bytes: dict[str, bool | None] = {}  # by record; None while it is being walked

    def takes_bytes(self, schema: Any, path: frozenset[str] = frozenset()) -> bool:
        """`path` has the records entered since a byte was last sure to be read."""
        if isinstance(schema, list):
            for branch in schema:
                self.takes_bytes(branch)
            return True
        if isinstance(schema, str):
            return (
                self.takes_bytes(self._named[schema], path)
                if schema in self._named
                else schema != "null"
            )
        kind = schema["type"]
        if kind in ("record", "error"):
            return self._record(schema, path)
        if kind == "array" and not self.takes_bytes(schema["items"]):
            raise InputError("it has an array whose items take no bytes")
        if kind == "map":
            self.takes_bytes(schema["values"])
        return bool(kind != "null" and schema.get("size") != 0)

    def _record(self, schema: Any, path: frozenset[str]) -> bool:
        name = schema["name"]
        if name in path:
            raise InputError(f"its record {name} holds itself")
        if name not in self._takes_bytes:
            self._takes_bytes[name] = None
            takes = [self.takes_bytes(each["type"], path | {name}) for each in schema["fields"]]
            self._takes_bytes[name] = any(takes)
        self.is_recursive |= self._takes_bytes[name] is None
        return self._takes_bytes[name] is not False


class AvroDecoder:
    def __init__(self, text: str, references: Iterable[str]) -> None:
        named: dict[str, Any] = {}
        try:
            for each in [*references, text]:
                self._schema = fastavro.parse_schema(json.loads(each), named)
            walk = _Walk(named)
            walk.takes_bytes(self._schema)
        except InputError:
            raise
        except Exception as error:  # fastavro raises many kinds
            raise InputError(f"it is not a valid Avro schema: {error!r:.200}") from None
        self._is_recursive = walk.is_recursive

    def __call__(self, payload: bytes, framed: bool) -> list[Any]:
        if self._is_recursive and len(payload) > MAX_RECURSIVE_BYTES:
            raise InputError(
                f"the message has {len(payload):,} bytes; "
                f"under a recursive Avro schema the limit is {MAX_RECURSIVE_BYTES:,}"
            )
        stream = BytesIO(payload)
        try:
            value = fastavro.schemaless_reader(stream, self._schema)
        except Exception as error:
            raise InputError(f"not valid Avro under its schema: {error!r:.100}") from None
        if stream.tell() < len(payload):
            raise InputError("not valid Avro under its schema: bytes are left over")
        return [value]
