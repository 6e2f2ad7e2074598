"""The bytes of a checkpoint: JSON metadata and named arrays. docs/checkpoints.md describes them."""

import json
import math
import os
import re
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from crc32c import crc32c
from numpy.typing import NDArray

from clago_stream.errors import InputError

MAGIC = b"CLAGOCKP"
FORMAT_VERSION = 2  # version 1 is the same without summaries, and a reader of it would drop them
ALIGNMENT = 64  # a cache line, so that the model can use loaded rows where they are

# Every version starts like this. Its own checksum tells a newer version from a flipped bit.
_HEADER = struct.Struct("<8sII")
_LENGTH = struct.Struct("<Q")
_CHECKSUM = struct.Struct("<I")
_CHUNK_BYTES = 1 << 20  # stays in the processor's cache between the read and the checksum
_NUMBER_TYPE = re.compile(r"[<>|][biuf][1248]")

Arrays = dict[str, NDArray[Any]]


class Checkpoint(NamedTuple):
    metadata: dict[str, Any]
    arrays: Arrays
    version: int = FORMAT_VERSION


class DamageError(Exception):
    """The file is not what was written. The message says how."""


def header(version: int) -> bytes:
    return _HEADER.pack(MAGIC, version, crc32c(MAGIC + version.to_bytes(4, "little")))


def _pieces(checkpoint: Checkpoint) -> Iterator[bytes | memoryview]:
    layout = [[name, array.dtype.str, array.shape] for name, array in checkpoint.arrays.items()]
    text = json.dumps({"metadata": checkpoint.metadata, "arrays": layout}).encode()
    yield header(FORMAT_VERSION) + _LENGTH.pack(len(text)) + text
    for array in checkpoint.arrays.values():
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def write(file: BinaryIO, checkpoint: Checkpoint) -> None:
    checksum = 0
    for piece in _pieces(checkpoint):
        file.write(piece)
        checksum = crc32c(piece, checksum)
    file.write(_CHECKSUM.pack(checksum))


def read(file: BinaryIO, with_arrays: bool = True) -> Checkpoint:
    """Check the whole file, then parse it. A newer format version is an InputError."""
    end = os.fstat(file.fileno()).st_size - _CHECKSUM.size
    if end < _HEADER.size + _LENGTH.size:
        raise DamageError("it is cut short")
    version = _read_version(file)
    _check_content(file, end)
    file.seek(_HEADER.size)
    try:
        (length,) = _LENGTH.unpack(file.read(_LENGTH.size))
        contents = json.loads(file.read(min(length, end)))
        layout = contents["arrays"] if with_arrays else []
        arrays = {name: _read_array(file, dtype, shape, end) for name, dtype, shape in layout}
        return Checkpoint(dict(contents["metadata"]), arrays, version)
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        raise DamageError("its table of contents is malformed") from error


def _read_version(file: BinaryIO) -> int:
    start = file.read(_HEADER.size)
    _, version, _ = _HEADER.unpack(start)
    if start != header(version):
        raise DamageError("it does not start like a checkpoint")
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"checkpoint {file.name} has format version {version}, and this clago reads "
            f"up to version {FORMAT_VERSION}: upgrade clago-stream"
        )
    return int(version)


def _check_content(file: BinaryIO, end: int) -> None:
    file.seek(0)
    checksum = 0
    for start in range(0, end, _CHUNK_BYTES):
        checksum = crc32c(file.read(min(_CHUNK_BYTES, end - start)), checksum)
    if file.read() != _CHECKSUM.pack(checksum):
        raise DamageError("its checksum does not match")


def _read_array(file: BinaryIO, type_code: str, shape: list[int], end: int) -> NDArray[Any]:
    # Before any use: numpy parses a type code as an expression, and text times a number is text.
    if not _NUMBER_TYPE.fullmatch(type_code) or any(type(side) is not int for side in shape):
        raise DamageError("it lists an array that is not of numbers")
    dtype = np.dtype(type_code)
    size = math.prod(shape) * dtype.itemsize
    if not 0 <= size <= end - file.tell():
        raise DamageError("it lists an array that it does not hold")
    # Not model.arrays.aligned_zeros: that module imports numba.
    room = np.empty(size + ALIGNMENT, np.uint8)
    content = room[-room.ctypes.data % ALIGNMENT :][:size]
    file.readinto(content.data)  # type: ignore[attr-defined]
    return content.view(dtype).reshape(shape)
