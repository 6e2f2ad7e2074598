"""Confluent's framing: a zero, a schema's id in four bytes, and then the encoded value."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from clago_stream.errors import ClagoError, InputError
from clago_stream.records.plain import read_objects
from clago_stream.records.schemas.registry import Registry, Schema
from clago_stream.records.settings import MessageSettings

HEADER_BYTES = 5
UNKNOWN_SECONDS = 60  # before an id that the registry lacked is asked for again
MAX_SCHEMAS = 10_000  # in the cache, which junk ids must not grow for ever

# From the bytes after the header, or from bare ones if told so, to the objects that they hold.
Decode = Callable[[bytes, bool], list[Any]]


@contextmanager
def _needing_the_extra() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ClagoError(
            "Avro and Protobuf need the 'schemas' extra: pip install 'clago-stream[schemas]'"
        ) from error


def _json(payload: bytes, framed: bool) -> list[Any]:
    return read_objects(payload)


def _decoder(schema: Schema) -> Decode:
    with _needing_the_extra():
        if schema.kind == "AVRO":
            from clago_stream.records.schemas.avro import AvroDecoder

            return AvroDecoder(schema.text, schema.references.values())
        if schema.kind == "PROTOBUF":
            from clago_stream.records.schemas.protobuf import ProtobufDecoder

            return ProtobufDecoder.from_registry(schema.text, schema.references)
    if schema.kind != "JSON":
        raise InputError(f"it is of the unknown type {schema.kind!r:.40}")
    return _json


def _file_decoder(path: Path, message_format: str | None) -> Decode:
    """Avro's schemas and JSON's are both JSON. Anything else is Protobuf's."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read --schema {path}: {error.strerror}") from None
    described = None
    with suppress(ValueError, RecursionError):
        described = json.loads(content)
    try:
        if message_format == "protobuf" or (described is None and message_format != "avro"):
            with _needing_the_extra():
                from clago_stream.records.schemas.protobuf import ProtobufDecoder

                return ProtobufDecoder.from_file(path)
        is_json = type(described) is dict and ("properties" in described or "$schema" in described)
        kind = "JSON" if is_json and message_format != "avro" else "AVRO"
        return _decoder(Schema(kind, content.decode("utf-8-sig", "replace"), {}))
    except InputError as error:
        raise InputError(f"cannot use --schema {path}: {error}") from None


def _is_framed(value: bytes | memoryview) -> bool:
    return len(value) >= HEADER_BYTES and value[0] == 0


class SchemaReader:
    """Each message is read with the schema that wrote it, so a topic's schema may evolve."""

    def __init__(self, settings: MessageSettings) -> None:
        path = settings.schema
        self._file = _file_decoder(path, settings.message_format) if path else None
        self._registry = None if settings.schema else Registry(settings)
        self._decoders: dict[int, Decode] = {}
        self._unknown: dict[int, float] = {}  # when the registry said so

    def fetch(self, values: Iterable[bytes | memoryview | None]) -> None:
        """Whatever fails here is no fault of the messages, so none becomes a dead letter."""
        if self._registry is None:
            return
        ids = {int.from_bytes(each[1:HEADER_BYTES]) for each in values if each and _is_framed(each)}
        if len(self._unknown) + len(self._decoders) > MAX_SCHEMAS + len(ids):
            self._decoders, self._unknown = {}, {}
        for schema_id in sorted(ids - self._decoders.keys()):
            if time.monotonic() < self._unknown.get(schema_id, -UNKNOWN_SECONDS) + UNKNOWN_SECONDS:
                continue
            if (schema := self._registry.schema(schema_id)) is None:
                self._unknown[schema_id] = time.monotonic()
                continue
            try:
                self._decoders[schema_id] = _decoder(schema)
            except InputError as error:
                raise ClagoError(
                    f"cannot use schema {schema_id} of {self._registry.name}: {error}"
                ) from None

    def read(self, value: bytes | memoryview) -> list[Any]:
        """A framed message that `fetch` has seen or, with a schema from a file, a bare one too."""
        payload = bytes(value[HEADER_BYTES:])
        if self._file is None:
            schema_id = int.from_bytes(value[1:HEADER_BYTES])
            if schema_id not in self._decoders:
                raise InputError(f"the schema registry has no schema {schema_id}")
            return self._decoders[schema_id](payload, True)
        if not _is_framed(value):
            return self._file(bytes(value), False)
        try:
            return self._file(payload, True)
        except InputError as error:
            with suppress(InputError):  # bare Avro can begin with a zero too
                return self._file(bytes(value), False)
            raise error from None
