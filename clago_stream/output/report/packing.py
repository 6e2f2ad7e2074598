"""Compress the page's data, and cut each part down to its budget. common.js undoes this."""

import json
import zlib
from base64 import b64encode
from collections.abc import Callable
from itertools import pairwise
from json.encoder import encode_basestring_ascii
from os.path import commonprefix
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
    lines = [encode_basestring_ascii(node)[1:-1] for node in ids]
    shared = [len(commonprefix(pair)) for pair in pairwise(["", *lines])]  # noqa: RUF071 (not paths)
    ends = "\n".join(line[length:] for line, length in zip(lines, shared, strict=True))
    return [pack_numbers(shared), _deflate(ends.encode())]


def packed_size(packed: object) -> int:
    return len(json.dumps(packed))


def fit(pack: Callable[[int], Any], count: int, budget: int) -> tuple[Any, int]:
    """Pack about as many of `count` items as fit in `budget` bytes. Return how many, too."""
    while (size := packed_size(packed := pack(count))) > budget and count:
        count = int(count * _MARGIN * budget / size)
    return packed, count
