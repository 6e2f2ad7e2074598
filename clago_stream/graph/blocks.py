"""A file's text as UTF-8, in blocks of whole lines."""

import codecs
import re
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

from clago_stream.errors import InputError
from clago_stream.graph.archives import name_of, opened

BLOCK_BYTES = 1 << 20  # a block and its fields stay in the processor's cache
MAX_LINE_BYTES = 1 << 28  # a community of ten million ids fits; offsets stay within 32 bits

_MARKS = {  # UTF-32 first, since its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_UNMARKED = {rb"([^\0]\0){2}": "utf-16-le", rb"(\0[^\0]){2}": "utf-16-be"}
_XML_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""")
# Western words have an accent here and there. Other scripts fill whole words with such bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_ADVICE = "give its --encoding, such as cp1252, cp1251 or shift_jis"


def _read_ahead(stream: Any) -> Generator[bytes, None, None]:
    """Read and decompress the next block while the caller works on this one."""
    with ThreadPoolExecutor(1) as reader:
        block = stream.read(BLOCK_BYTES)
        while block:
            coming = reader.submit(stream.read, BLOCK_BYTES)
            yield block
            block = coming.result()


def _stated_encoding(start: bytes, given: str | None) -> str | None:
    marked = next((name for marks, name in _MARKS.items() if start.startswith(marks)), None)
    wide = next((name for pattern, name in _UNMARKED.items() if re.match(pattern, start)), None)
    declared = _XML_ENCODING.match(start)
    return marked or given or wide or (declared[1].decode() if declared else None)


def _recoded(name: str, blocks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        "".encode(encoding)  # refuses codecs that are not for text
        decoder = codecs.getincrementaldecoder(encoding)()
        for block in chain(blocks, [b""]):
            yield decoder.decode(block, final=not block).replace("\ufeff", "").encode()
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} is not {encoding} text ({error}): {_ADVICE}") from error


def _whole_lines(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    unfinished = bytearray()
    for block in blocks:
        if b"\0" in block:
            raise InputError(f"{name} is not text, Parquet or .npz: it holds zero bytes")
        # Carriage returns at the very end wait: their line feed may open the next block.
        end = block.rfind(b"\n") + 1 or block.rstrip(b"\r").rfind(b"\r") + 1
        if end:
            yield b"".join((unfinished, memoryview(block)[:end]))
            unfinished.clear()
        unfinished += memoryview(block)[end:]
        if len(unfinished) > MAX_LINE_BYTES:
            raise InputError(f"{name} has a line longer than {MAX_LINE_BYTES >> 20} MB")
    if last := bytes(unfinished).removesuffix(b"\x1a"):  # the end-of-file mark of DOS
        yield last + b"\n"


def _utf8_or_western(
    name: str, blocks: Iterator[bytes], remark: Callable[[str], None]
) -> Iterator[bytes]:
    """The first block beyond ASCII decides. A file that then changes its mind is refused."""
    western = None
    for block in blocks:
        if not block.isascii():
            try:
                block.decode()
                fault = None
            except UnicodeDecodeError as error:
                fault = error.start
            if western is None:
                # UTF-8 with a stray byte has other sequences that do decode.
                western = fault is not None and block.decode(errors="ignore").isascii()
            foreign = _NOT_WESTERN.search(block) if western else None
            if foreign or western == (fault is None):
                at = foreign.start() if foreign else fault or 0
                near = block[max(at - 20, 0) : at + 20].decode(errors="replace")
                raise InputError(f"{name} is not UTF-8 text, near {near!r}: {_ADVICE}")
            if western:
                remark("not UTF-8, so read as Windows-1252 (--encoding)")
                block = block.decode("cp1252").encode()
            block = block.replace(codecs.BOM_UTF8, b"")  # as in files joined with cat
        yield block


def text_blocks(
    name: str,
    stream: Any,
    encoding: str | None = None,
    remark: Callable[[str], None] | None = None,
) -> Generator[bytes, None, None]:
    """Yield the text without its byte-order mark. Every block ends with a line ending.

    A code page is guessed only if `remark` can say so. Without it, such bytes pass unchanged.
    """
    with closing(_read_ahead(stream)) as raw:
        first = next(raw, b"")
        blocks = chain([first] if first else [], raw)
        if encoding := _stated_encoding(first, encoding):
            yield from _whole_lines(name, _recoded(name, blocks, encoding))
        elif remark is None:
            yield from _whole_lines(name, blocks)
        else:
            yield from _utf8_or_western(name, _whole_lines(name, blocks), remark)


def read_blocks(path: Path) -> Generator[bytes, None, None]:
    """`text_blocks` of a file, which may be compressed."""
    with opened(path) as file:
        yield from text_blocks(name_of(path), file.stream)


def with_line_feeds(block: bytes) -> bytes:
    """CR, CR LF and CR CR LF each become one line feed."""
    return block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def lines_of(block: bytes) -> list[str]:
    return with_line_feeds(block).decode().split("\n")[:-1]
