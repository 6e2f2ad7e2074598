"""The text of a result file, which may have been through an editor or a spreadsheet."""

import io
import logging
from contextlib import suppress
from pathlib import Path

from clago_stream.graph.archives import name_of, opened
from clago_stream.graph.blocks import text_blocks

logger = logging.getLogger(__name__)


def read_text(path: Path, encoding: str | None = None) -> str:
    """`encoding` is only for what is not UTF-8: it may be meant for another file of the command."""
    name = name_of(path)
    with opened(path) as file:
        content: bytes = file.stream.read()
    # A zero byte at the start means UTF-16 or UTF-32. Later, it is part of an id.
    if b"\0" not in content[:4]:
        with suppress(UnicodeDecodeError):
            return content.decode("utf-8-sig").removesuffix("\x1a")
    remarks: set[str] = set()
    text = b"".join(text_blocks(name, io.BytesIO(content), encoding, remarks.add)).decode()
    for remark in remarks:
        logger.info(f"{name}: {remark}")
    return text
