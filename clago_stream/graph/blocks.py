"""A file's bytes, decompressed, in blocks of whole lines."""

import codecs
import gzip
import zlib
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from io import BufferedIOBase
from pathlib import Path

from clago_stream.errors import InputError

BLOCK_BYTES = 1 << 20  # a block and its fields stay in the processor's cache
MAX_LINE_BYTES = 1 << 28  # a community of ten million ids fits; offsets stay within 32 bits

_GZIP_MAGIC = b"\x1f\x8b"


def _read_ahead(stream: BufferedIOBase) -> Iterator[bytes]:
    """Read and decompress the next block while the caller works on this one."""
    with ThreadPoolExecutor(1) as reader:
        block = stream.read(BLOCK_BYTES).removeprefix(codecs.BOM_UTF8)
        while block:
            coming = reader.submit(stream.read, BLOCK_BYTES)
            yield block
            block = coming.result()


def _whole_lines(path: Path, blocks: Iterator[bytes]) -> Iterator[bytes]:
    unfinished = bytearray()
    for block in blocks:
        if b"\0" in block:
            raise InputError(f"{path} is not UTF-8 text, plain or gzip: it holds zero bytes")
        # Carriage returns at the very end wait: their line feed may open the next block.
        end = block.rfind(b"\n") + 1 or block.rstrip(b"\r").rfind(b"\r") + 1
        if end:
            yield b"".join((unfinished, memoryview(block)[:end]))
            unfinished.clear()
        unfinished += memoryview(block)[end:]
        if len(unfinished) > MAX_LINE_BYTES:
            raise InputError(f"{path} has a line longer than {MAX_LINE_BYTES >> 20} MB")
    if unfinished:
        yield bytes(unfinished) + b"\n"


def read_blocks(path: Path) -> Generator[bytes, None, None]:
    """Yield the file's text without its byte-order mark. Every block ends with a line ending."""
    try:
        with path.open("rb") as file:
            compressed = file.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC)
            stream = gzip.GzipFile(fileobj=file) if compressed else file
            yield from _whole_lines(path, _read_ahead(stream))
    except EOFError as error:
        raise InputError(f"{path} is truncated: its gzip data ends early") from error
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
