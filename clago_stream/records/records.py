"""Parsed records that still carry their own ids, and the checks that every format shares."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack
import msgspec
import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.model.batch import WEIGHT_RULE, Weights, first_bad_weight

Integers = NDArray[np.int64]

MAX_PLAIN_BYTES = 128 * 2**20  # above the 100 MiB that a Kafka broker takes in one request
MAX_DEGREE = 50_000_000  # with 64-bit ids and weights, such a record still fits one frame
MAX_ID_LENGTH = 65_536  # characters; many times the longest URL that servers take


TOKEN_LENGTH_BITS = 16  # longer ids are left to the general readers


IN_ORDER: Integers = np.zeros(0, np.int64)  # as `Records.ids`: each name is used once, in turn


class Tokens(NamedTuple):
    """Ids as a message spells them, in JSON or else in msgpack. None has been checked yet."""

    data: NDArray[np.uint8]  # with eight bytes or more after the last token
    spans: Integers  # each token's first byte, above its length
    is_json: bool

    def decode(self) -> list[int | str]:
        firsts, lengths = np.divmod(self.spans, 1 << TOKEN_LENGTH_BITS)
        data = self.data.data
        words = map(data.__getitem__, map(slice, firsts.tolist(), (firsts + lengths).tolist()))
        try:
            if self.is_json:
                ids = msgspec.json.decode(b"[" + b",".join(words) + b"]")
            else:
                ids = msgpack.unpackb(b"\xdd" + len(firsts).to_bytes(4) + b"".join(words))
        except (msgspec.DecodeError, ValueError) as error:
            raise InputError("an id is not valid Unicode") from error
        check_ids(ids)
        return list(ids)


class Records(NamedTuple):
    """Each record's node and then its `degrees[i]` neighbours lie in a row in `ids`.

    With `names`, `ids` holds places in that list, which is in order of first use. `weights` has
    an entry for each neighbour, or none. Self-loops and repeats are still there. `edges`
    lists the records that are one edge of their node, and not all of them.
    """

    degrees: Integers
    ids: Integers
    weights: Weights
    names: list[int | str] | Tokens | None = None
    edges: Sequence[int] = ()


def check_degree(degree: int) -> None:
    if degree > MAX_DEGREE:
        raise InputError(f"a record has {degree:,} neighbours; the limit is {MAX_DEGREE:,}")


def check_weights(weights: Weights) -> None:
    if (bad := first_bad_weight(weights)) is not None:
        raise InputError(f"{WEIGHT_RULE}, not {weights[bad]}")


def check_ids(ids: Sequence[Any]) -> bool:
    """Refuse what is not an id, and return whether all are integers."""
    kinds = set(map(type, ids))
    for kind in sorted(kinds - {int, str}, key=str):
        if kind is bool or not issubclass(kind, int | str | np.integer):
            raise InputError(f"an id must be an integer or a string, not {kind.__name__}")
    if not any(issubclass(kind, str) for kind in kinds):
        return True
    texts = ids if len(kinds) == 1 else [each for each in ids if isinstance(each, str)]
    if (longest := max(map(len, texts))) > MAX_ID_LENGTH:
        raise InputError(f"an id has {longest:,} characters; the limit is {MAX_ID_LENGTH:,}")
    try:
        "".join(texts).encode()
    except UnicodeEncodeError:  # JSON can spell half a surrogate pair, which no file can hold
        raise InputError("an id is not valid Unicode") from None
    return False
