"""Compress the page's data, and cut each part down to its budget. common.js undoes this."""

import json
import zlib
from base64 import b64encode
from collections.abc import Callable
from json.encoder import encode_basestring_ascii
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_LINE_FEED = ord("\n")
_MARGIN = 0.97  # bytes are only roughly proportional to items, so a retry aims a little low


def _deflate(content: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    compressor = zlib.compressobj(strategy=strategy)
    return b64encode(compressor.compress(content) + compressor.flush()).decode()


def pack_json(value: object) -> str:
    return _deflate(json.dumps(value, separators=(",", ":"), allow_nan=False).encode())


def pack_numbers(numbers: ArrayLike) -> str:
    """All the lowest bytes of 32-bit numbers, then all the next: the high ones are long runs."""
    planes = np.ascontiguousarray(numbers, "<u4").view(np.uint8).reshape(-1, 4).T
    return _deflate(planes.tobytes(), zlib.Z_RLE)


def pack_ids(ids: list[str]) -> list[str]:
    """Each id as the length that it shares with the one before, and the rest. Sort them first."""
    # Escaped to ASCII, an id has no line break, and the same length in Python and JavaScript.
    lines = "\n".join(map(encode_basestring_ascii, ids)).replace('"\n"', "\n")[1:-1] + "\n"
    text = np.frombuffer(lines.encode(), np.uint8)
    starts = np.append(0, np.flatnonzero(text == _LINE_FEED) + 1)[: len(ids)]
    shared, kept = np.zeros(len(ids), np.int32), np.ones(len(text), bool)
    alike, depth = np.arange(1, len(ids)), 0  # the ids that so far match the one before
    while len(alike):
        letters = text[starts[alike] + depth]
        alike = alike[(letters == text[starts[alike - 1] + depth]) & (letters != _LINE_FEED)]
        kept[starts[alike] + depth] = False
        shared[alike] = depth = depth + 1
    return [pack_numbers(shared), _deflate(text[kept][:-1].tobytes())]


def packed_size(packed: object) -> int:
    return len(json.dumps(packed))


def fit(pack: Callable[[int], Any], count: int, budget: int) -> tuple[Any, int]:
    """Pack about as many of `count` items as fit in `budget` bytes. Return how many, too."""
    while (size := packed_size(packed := pack(count))) > budget and count:
        count = int(count * _MARGIN * budget / size)
    return packed, count
