"""A file or standard input, opened and decompressed. Contents decide, not the file's name."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from clago_stream.errors import InputError

STANDARD_INPUT = "-"

_MOST_LAYERS = 3  # such as gzip in zip; an archive can hold itself
_ZSTD = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")  # pzstd begins with a frame to skip


def _open_zstd(stream: Any) -> Any:
    import pyarrow  # slow to import, so only now

    return io.BufferedReader(pyarrow.CompressedInputStream(stream, "zstd"))


_STREAMS: dict[tuple[bytes, ...], tuple[str, Any]] = {
    (b"\x1f\x8b",): ("gzip", gzip.open),
    tuple(b"BZh%d%s" % (n, m) for n in range(1, 10) for m in (b"1AY", b"\x17")): (
        "bzip2",
        bz2.open,
    ),
    (b"\xfd7zXZ\0",): ("xz", lzma.open),
    _ZSTD: ("zstd", _open_zstd),
}
_ZIP, _PARQUET, _OLD_EXCEL = (b"PK\x03\x04", b"PK\x05\x06"), b"PAR1", b"\xd0\xcf\x11\xe0"
_TAR, _TAR_MAGIC = b"ustar", slice(257, 262)
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip", ".zst", ".zstd")
_COMPANIONS = (".", "__macosx", "readme", "license", "licence")


class Opened(NamedTuple):
    """`format` is set for the binary formats, whose `stream` can then seek."""

    stream: Any
    suffix: str  # of the innermost name, in lower case
    format: str | None = None


def name_of(path: Path) -> str:
    return "standard input" if str(path) == STANDARD_INPUT else str(path)


def _suffix(name: PurePath) -> str:
    suffixes = (suffix.lower() for suffix in reversed(name.suffixes))
    return next((suffix for suffix in suffixes if suffix not in _PACKED_SUFFIXES), "")


def _copied(stream: Any, stack: ExitStack) -> Any:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy


def _only_member(name: str, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if {"content.xml", "xl/workbook.bin"} & set(archive.namelist()):
        raise InputError(f"{name} is an .ods or .xlsb workbook: save it as .xlsx or CSV")
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir()
        and not any(
            part.lower().startswith(_COMPANIONS) for part in PurePath(member.filename).parts
        )
    ]
    if len(members) != 1:
        listed = f"{[member.filename for member in members]!r:.200}"
        raise InputError(f"{name} holds {len(members)} files, {listed}: unpack it and give one")
    if members[0].flag_bits & 1:
        raise InputError(f"{name} is encrypted: unpack it first")
    return members[0]


def _unpack(path: Path, stream: Any, stack: ExitStack, layers: list[str]) -> Opened:
    """Note each layer in `layers` before reading from it, so that errors can name it."""
    name, inner = name_of(path), PurePath(path)
    while len(layers) <= _MOST_LAYERS:
        start = stream.peek(_TAR_MAGIC.stop)
        if start.startswith((*_ZIP, _PARQUET)) and (layers or not stream.seekable()):
            stream = _copied(stream, stack)
        if packing := next(
            (way for magic, way in _STREAMS.items() if start.startswith(magic)), None
        ):
            layers.append(packing[0])
            stream = stack.enter_context(packing[1](stream))
        elif start.startswith(_ZIP):
            layers.append("zip")
            archive = stack.enter_context(zipfile.ZipFile(stream))
            if any(member.endswith(".npy") for member in archive.namelist()):
                stream.seek(0)
                return Opened(stream, ".npz", "npz")
            if "xl/workbook.xml" in archive.namelist():
                stream.seek(0)
                return Opened(stream, ".xlsx", "xlsx")
            member = _only_member(name, archive)
            stream, inner = stack.enter_context(archive.open(member)), PurePath(member.filename)
        elif start.startswith(_PARQUET + b"\x15"):  # a Thrift field follows; PAR1 is also a gene
            return Opened(stream, ".parquet", "parquet")
        elif start[_TAR_MAGIC] == _TAR and b"\0" in start:
            raise InputError(f"{name} is a tar archive: unpack it, or pipe the graph to -")
        elif start.startswith(_OLD_EXCEL):
            raise InputError(f"{name} is an .xls or locked workbook: save it as .xlsx or CSV")
        else:
            return Opened(stream, _suffix(inner))
    raise InputError(f"{name} is packed more than {_MOST_LAYERS} times over: unpack it first")


@contextmanager
def opened(path: Path) -> Iterator[Opened]:
    """Failures to read or decompress, within the `with` block too, become InputError."""
    name = name_of(path)
    layers: list[str] = []
    try:
        with ExitStack() as stack:
            if str(path) == STANDARD_INPUT:
                stream: Any = sys.stdin.buffer
            else:
                stream = stack.enter_context(path.open("rb"))
            yield _unpack(path, stream, stack, layers)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if not layers or getattr(error, "errno", None):
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {name}: {cause}") from error
        # A zip's index comes last.
        if isinstance(error, EOFError) or re.search("not a zip file|^Truncated", str(error)):
            raise InputError(f"{name} is truncated: its {layers[-1]} data ends early") from error
        raise InputError(f"{name} is a damaged {layers[-1]} file: {error}") from error
    except NotImplementedError as error:  # zipfile's word for a method that it lacks
        raise InputError(f"cannot read {name}: {error}; unpack it first") from error
