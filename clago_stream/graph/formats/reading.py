"""What every reader is given, and the checks that they share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.blocks import lines_of, with_line_feeds
from clago_stream.graph.builder import NO_IDS, EdgeBlock, Ids
from clago_stream.model.batch import UNWEIGHTED, WEIGHT_RULE, Weights, first_bad_weight
from clago_stream.settings import ReadOptions

ROWS_AT_ONCE = 1 << 16  # a few megabytes, even as Python objects
WEIGHT_ADVICE = "choose another --weight, or give --weight none"

_HEAD_BYTES = 1 << 16  # some hundreds of rows, to detect the format from
_FREE_NODES = 1 << 20  # so many cost little, however small the file that declares them


@dataclass
class Reading:
    """One file. Text formats read `blocks`, which begin with `head`; the others read `stream`."""

    name: str
    options: ReadOptions
    notes: dict[str, Any]
    timed: bool
    stream: Any
    head: bytes = b""
    blocks: Iterator[bytes] = field(default_factory=lambda: iter(()))

    def start_text(self, blocks: Iterator[bytes]) -> None:
        self.head = b""
        while len(self.head) < _HEAD_BYTES and (block := next(blocks, None)) is not None:
            self.head += block
        cut = self.head.find(b"\n", _HEAD_BYTES) + 1 or len(self.head)
        self.head, rest = self.head[:cut], self.head[cut:]
        self.blocks = chain(filter(None, (self.head, rest)), blocks)

    def lines(self) -> Iterator[tuple[int, str]]:
        return enumerate(chain.from_iterable(map(lines_of, self.blocks)), 1)

    def whole_text(self) -> bytes:
        return b"".join(map(with_line_feeds, self.blocks))

    def error(self, cause: object, place: int | str | None = None) -> InputError:
        """A number as `place` is a line's."""
        where = "" if place is None else f", line {place}" if type(place) is int else f", {place}"
        return InputError(f"{self.name}{where}: {' '.join(str(cause).splitlines())}")

    def remark(self, text: str) -> None:
        """Tell the user of a choice that was made for them."""
        if text not in self.notes.setdefault("remarks", []):
            self.notes["remarks"].append(text)

    def count(self, name: str, number: int) -> None:
        if number:
            self.notes[name] = self.notes.get(name, 0) + number

    def ignore(self, columns: Iterable[str | int]) -> None:
        if ignored := list(dict.fromkeys([*self.notes.get("ignored_columns", []), *columns])):
            self.notes["ignored_columns"] = ignored

    def check_declared(self, nodes: int, size: int) -> None:
        """Refuse to make room for far more nodes than `size` bytes could tell anything about."""
        if nodes > _FREE_NODES + size:
            raise self.error(
                f"the header claims {nodes:,} nodes, but there are only {size:,} bytes"
            )

    def two_sided(self, left: Iterable[object], right: Iterable[object]) -> list[str]:
        """Ids for a bipartite graph, whose sides are each numbered from the start."""
        self.remark("bipartite, so ids begin with left: or right:")
        return [*(f"left:{node}" for node in left), *(f"right:{node}" for node in right)]

    def declared_graph(
        self, ids: Ids, ends: NDArray[Any], weights: Weights = UNWEIGHTED
    ) -> Iterator[EdgeBlock]:
        """Blocks of a graph that was read whole. Each row of `ends` has two places in `ids`."""
        names = np.array(ids, object) if isinstance(ids, list) else ids
        if (bad := first_bad_weight(weights)) is not None:
            edge = "edge {!r:.60} - {!r:.60}".format(*names[ends[bad]].tolist())
            raise self.error(f"{WEIGHT_RULE}, not {weights[bad]}: give --weight none", edge)
        yield EdgeBlock(NO_IDS, UNWEIGHTED, ids)
        for start in range(0, len(ends), ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            named = names[ends[part].ravel()]
            yield EdgeBlock(named.tolist() if isinstance(ids, list) else named, weights[part])
