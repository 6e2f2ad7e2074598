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
from clago_stream.graph.formats.values import Numerals
from clago_stream.graph.weights import refused_weight
from clago_stream.model.batch import UNWEIGHTED, WEIGHT_RULE, Weights
from clago_stream.settings import ReadOptions

ROWS_AT_ONCE = 1 << 16  # a few megabytes, even as Python objects

_HEAD_BYTES = 1 << 16  # some hundreds of rows, to detect the format from
_FREE_NODES = 1 << 20  # so many cost little, however small the file that declares them

Agreed = dict[object, tuple[tuple[int, int], str]]
"""For each layout of a table: the columns of its ids, and the first part that showed them."""


def agree(agreed: Agreed, layout: object, ends: tuple[int, int], part: str) -> None:
    """Parts that are laid out alike must not be read differently."""
    if (first := agreed.setdefault(layout, (ends, part)))[0] != ends:
        raise InputError(
            f"{part}: the ids seem to be in columns {ends[0] + 1} and {ends[1] + 1}, unlike in "
            f"{first[1]}: give --source and --target"
        )


@dataclass
class Reading:
    """One file. Text formats read `blocks`, which begin with `head`; the others read `stream`.

    `notes` and `agreed` are shared by the parts of a folder.
    """

    name: str
    options: ReadOptions
    notes: dict[str, Any]
    timed: bool
    stream: Any
    head: bytes = b""
    blocks: Iterator[bytes] = field(default_factory=lambda: iter(()))
    agreed: Agreed = field(default_factory=dict)
    numerals: dict[int, Numerals] = field(default_factory=dict)  # by column

    def start_text(self, blocks: Iterator[bytes]) -> None:
        self.head = b""
        while len(self.head) < _HEAD_BYTES and (block := next(blocks, None)) is not None:
            self.head += block
        cut = self.head.find(b"\n", _HEAD_BYTES) + 1 or len(self.head)
        self.head, rest = self.head[:cut], self.head[cut:]
        self.blocks = chain(filter(None, (self.head, rest)), blocks)

    @property
    def is_all_in_head(self) -> bool:
        return len(self.head) < _HEAD_BYTES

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

    def warn(self, text: str) -> None:
        """Tell the user of what is probably a mistake."""
        if text not in self.notes.setdefault("warnings", []):
            self.notes["warnings"].append(text)

    def refuse_flags(self, flags: Iterable[str], cause: str) -> None:
        for flag in flags:
            is_idle = flag == "weight" and self.options.unweighted
            if getattr(self.options, flag) not in (None, False) and not is_idle:
                raise self.error(f"--{flag} does not apply: {cause}")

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
        if refused := refused_weight(weights, self.options):
            bad, advice = refused
            edge = "edge {!r:.60} - {!r:.60}".format(*names[ends[bad]].tolist())
            raise self.error(f"{WEIGHT_RULE}, not {weights[bad]}: {advice}", edge)
        yield EdgeBlock(NO_IDS, UNWEIGHTED, ids)
        for start in range(0, len(ends), ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            named = names[ends[part].ravel()]
            yield EdgeBlock(named.tolist() if isinstance(ids, list) else named, weights[part])
