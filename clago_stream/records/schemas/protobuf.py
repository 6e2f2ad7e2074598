"""Protobuf values, read by Google's library. `.proto` text is compiled by its protoc."""

import binascii
import subprocess
import sys
import tempfile
from base64 import b64decode
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any, Self

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from clago_stream.errors import InputError

_MAIN = "clago-main-schema.proto"
_WELL_KNOWN = (
    "any",
    "descriptor",
    "duration",
    "empty",
    "field_mask",
    "struct",
    "timestamp",
    "wrappers",
)
_PROTOC_SECONDS = 60


def _compiled(path: Path) -> list[Any]:
    """The file's descriptor, after those of its imports."""
    import_module("grpc_tools")
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "descriptors")
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "-I.", "--include_imports"]
        command += [f"--descriptor_set_out={output}", f"./{path.name}"]
        done = subprocess.run(
            command,
            cwd=path.parent,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PROTOC_SECONDS,
        )
        if done.returncode:
            raise InputError(
                f"it is not a valid Protobuf schema: {' '.join(done.stderr.split()):.300}"
            )
        return list(FileDescriptorSet.FromString(output.read_bytes()).file)


def _deserialized(name: str, text: str) -> Any:
    file = FileDescriptorProto.FromString(b64decode(text, validate=True))
    file.name = name
    return file


def _drop_fields_from(package: str, messages: Iterable[Any]) -> None:
    for message in messages:
        for field in [each for each in message.field if each.type_name.startswith(package)]:
            field.type = field.TYPE_BYTES  # the same on the wire, and no edge is read from it
            field.ClearField("type_name")
        _drop_fields_from(package, message.nested_type)


def _add(pool: Any, file: Any, known: set[str]) -> None:
    """A registry leaves out the files that it takes for granted, such as confluent/meta.proto."""
    for name in [each for each in file.dependency if each not in known]:
        _drop_fields_from("." + ".".join(PurePosixPath(name).parent.parts) + ".", file.message_type)
        file.dependency.remove(name)
        file.ClearField("public_dependency")
    pool.Add(file)
    known.add(file.name)


def _value(field: Any, value: Any) -> Any:
    if field.message_type is None:
        return value
    if field.message_type.full_name == "google.protobuf.Timestamp":
        return value.seconds + value.nanos / 1e9
    is_wrapper = field.message_type.file.name == "google/protobuf/wrappers.proto"
    return value.value if is_wrapper else _row(value)


def _row(message: Any) -> dict[str, Any]:
    """Not the library's own conversion, which is slower and turns 64-bit ids into text."""
    row: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if not field.is_repeated:
            is_unset = field.has_presence and not message.HasField(field.name)
            row[field.name] = None if is_unset else _value(field, value)
        elif field.message_type is not None and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            row[field.name] = {key: _value(inner, value[key]) for key in value}
        else:
            row[field.name] = [_value(field, each) for each in value]
    if row.get("weights") == []:  # a list cannot be absent
        row["weights"] = None
    return row


def _varint(payload: bytes, at: int) -> tuple[int, int]:
    """A zigzag varint that is not negative, and the position after it."""
    value = 0
    for shift, byte in enumerate(payload[at : at + 5]):
        value |= (byte & 127) << 7 * shift
        if byte < 128 and not value & 1:
            return value >> 1, at + shift + 1
    raise InputError("not valid Protobuf: it does not say which of the schema's messages it is")


class ProtobufDecoder:
    def __init__(self, files: list[Any]) -> None:
        """The last file is the schema, and the others are what it imports."""
        pool, known = descriptor_pool.DescriptorPool(), set[str]()
        usual = (import_module(f"google.protobuf.{name}_pb2").DESCRIPTOR for name in _WELL_KNOWN)
        try:
            for file in [
                *(FileDescriptorProto.FromString(each.serialized_pb) for each in usual),
                *files,
            ]:
                if file.name not in known:
                    _add(pool, file, known)
        except (TypeError, ValueError) as error:
            raise InputError(f"it is not a valid Protobuf schema: {error!r:.200}") from None
        if not files[-1].message_type:
            raise InputError("it defines no message")
        self._pool, self._file = pool, files[-1]
        self._classes: dict[tuple[int, ...], Any] = {}

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """A `.proto` file, or what `protoc --include_imports --descriptor_set_out` wrote."""
        if path.suffix != ".proto":
            with suppress(DecodeError):
                if files := list(FileDescriptorSet.FromString(path.read_bytes()).file):
                    return cls(files)
        return cls(_compiled(path))

    @classmethod
    def from_registry(cls, text: str, references: Mapping[str, str]) -> Self:
        """Each is a descriptor in base64, or `.proto` text from a registry that sends only that."""
        texts = {**references, _MAIN: text}
        with suppress(binascii.Error, ValueError, DecodeError):
            files = [_deserialized(name, each) for name, each in texts.items()]
            return cls(files)
        with tempfile.TemporaryDirectory() as scratch:
            for name, each in texts.items():
                if not (path := Path(scratch, name).resolve()).is_relative_to(
                    Path(scratch).resolve()
                ):
                    raise InputError(f"it imports {name!r:.100}, which is not a relative path")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(each, "utf-8", "replace")
            return cls(_compiled(Path(scratch, _MAIN)))

    def __call__(self, payload: bytes, framed: bool) -> list[Any]:
        """A framed value begins with its type's place in the schema. A bare one is of the first."""
        count, at = _varint(payload, 0) if framed else (0, 0)
        places = []
        for _ in range(count):
            place, at = _varint(payload, at)
            places.append(place)
        try:
            return [_row(self._class(tuple(places) or (0,)).FromString(payload[at:]))]
        except (DecodeError, UnicodeDecodeError) as error:
            raise InputError(f"not valid Protobuf under its schema: {error!r:.100}") from None

    def _class(self, places: tuple[int, ...]) -> Any:
        if places not in self._classes:
            names, types = [self._file.package], self._file.message_type
            for place in places:
                if place >= len(types):
                    raise InputError("not valid Protobuf: its schema has no such message")
                names.append(types[place].name)
                types = types[place].nested_type
            described = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
            self._classes[places] = message_factory.GetMessageClass(described)
        return self._classes[places]
