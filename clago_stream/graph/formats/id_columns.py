"""Which two columns hold the ids, where no name says so.

The first two do, unless one of them is shown to be something else: a time, a measure, a row
number or a relation. Likeness alone is not enough, since a sorted file's first sources and its
small weights are often the same numbers.
"""

from enum import IntEnum
from itertools import combinations
from typing import NamedTuple

from clago_stream.graph.formats.contents import FEW, Contents

_MOST_COLUMNS = 16  # compared in pairs
_SOME, _MOST = 0.3, 0.5  # parts of two columns' values that both hold
_TELLING_LOOPS = 5  # chance gives none, in place of so many, less than one time in 100
_RELATION_VALUES = 3


class _Doubt(IntEnum):
    NONE = 0
    SOME = 1  # both readings are plausible
    SURE = 2


class _Pair(NamedTuple):
    """Two columns that may be the ends."""

    one: Contents
    two: Contents

    @property
    def is_text(self) -> bool:
        return self.one.kind == self.two.kind == "text"

    @property
    def fewest(self) -> int:
        return min(len(self.one.counts), len(self.two.counts))

    @property
    def overlap(self) -> float:
        return self.one.overlap(self.two)

    @property
    def meets(self) -> bool:
        """Whether they draw on the same values. Small numbers also do so by chance."""
        one, two = self
        if one.kind != two.kind or 2 * one.loops(two) >= len(one.cells):
            return False
        return 50 * one.shared(two) >= self.fewest if self.is_text else self.overlap >= _SOME

    @property
    def is_kin(self) -> bool:
        """Whether they meet, and not by chance."""
        one, two = self
        if self.is_text or not self.meets:
            return self.meets
        is_sparse = max(one.numbers) - min(one.numbers) > FEW * len(one.counts)
        return (is_sparse and one.shared(two) > FEW) or FEW * one.loops(two) <= one.chance_loops(
            two
        )

    @property
    def is_ample(self) -> bool:
        one, two = self
        return one.shared(two) > FEW or one.chance_loops(two) >= _TELLING_LOOPS

    @property
    def is_alike(self) -> bool:
        """Many integers of one size, as in a graph too large for a sample's ends to meet."""
        if not self.one.kind == self.two.kind == "integer" or self.fewest <= FEW:
            return False
        low, high = sorted((max(self.one.numbers), max(self.two.numbers)))
        return high <= 2 * low


def _verdict(sure: bool, plausible: bool = True) -> _Doubt:
    return _Doubt.NONE if not plausible else _Doubt.SURE if sure else _Doubt.SOME


def _as_time_or_measure(suspect: Contents, other: Contents, pair: _Pair) -> _Doubt:
    if (suspect.kind, suspect.may_be_time) == (other.kind, other.may_be_time) and other not in pair:
        return _verdict(suspect.kind == "date", pair.is_kin)  # such as a start and an end
    if suspect.shared(other):
        return _Doubt.NONE
    if pair.is_kin or (other in pair and (pair.meets or pair.is_alike)):
        return _Doubt.SURE
    is_rating = bool(pair.two.numbers) and len(pair.two.counts) <= FEW < len(pair.two.cells) / 2
    is_plausible = not is_rating if suspect.is_time else pair.one.shared(pair.two) > 0
    sure = pair.is_text and (suspect.rises or suspect.kind == "date")
    return _verdict(sure, is_plausible and other in pair)


def _as_row_number(suspect: Contents, other: Contents, pair: _Pair) -> _Doubt:
    """The sources of a path, a ring or a tree count up too."""
    as_ids, has_loops = suspect.overlap(other), suspect.loops(other) > 0
    if other not in pair:
        is_graph = pair.is_text and pair.is_kin and not pair.one.loops(pair.two)
        return _verdict(True, is_graph and as_ids < 0.1)
    nodes = len(pair.one.counts | pair.two.counts)
    is_dense = pair.meets and pair.fewest > _RELATION_VALUES and 2 * nodes <= len(suspect.cells)
    if pair.is_kin:
        sure = pair.is_text or has_loops or (is_dense and nodes > FEW)
        return _verdict(sure, sure or is_dense or pair.overlap > as_ids)
    if is_dense and pair.overlap > _MOST:
        return _verdict(pair.is_alike)
    is_varied = pair.one.kind == pair.two.kind and pair.fewest > FEW and as_ids < 0.9
    is_beyond = suspect.shared(other) < _MOST * len(other.counts)
    return _verdict(
        pair.is_alike and is_beyond, is_varied and (has_loops or is_beyond or pair.is_alike)
    )


def _as_relation(suspect: Contents, pair: _Pair) -> _Doubt:
    """For a few words between two columns of one kind."""
    values = len(suspect.counts)
    if pair.is_kin and values <= _RELATION_VALUES:
        return _verdict(pair.is_text or values == 1 or values < pair.fewest)
    if pair.is_kin and pair.is_text:
        return _verdict(values <= pair.fewest or suspect.is_unique)
    if pair.meets and values == 1:
        return _Doubt.SURE
    is_few = 3 * values <= pair.fewest > _RELATION_VALUES
    is_plausible = is_few and (pair.is_text or pair.is_alike or pair.meets)
    is_plausible = is_plausible or (
        values <= min(_RELATION_VALUES, pair.fewest - 1) and pair.one.shared(pair.two) > 0
    )
    return _verdict(pair.is_kin and pair.is_ample and is_few, is_plausible)


def _as_label(suspect: Contents, other: Contents, pair: _Pair) -> _Doubt:
    """For values that the pair lacks: a relation, an edge's own id, or a time from 0."""
    values, is_first = len(suspect.counts), suspect.place < other.place
    if other not in pair:
        is_graph = pair.is_text and pair.is_kin and pair.overlap >= _SOME
        is_graph = is_graph and pair.fewest > _RELATION_VALUES and not pair.one.loops(pair.two)
        return _verdict(False, is_graph and not suspect.shared(other))
    if suspect.kind == "text" and not is_first:
        return _as_relation(suspect, pair)
    if suspect.ticks and is_first and (pair.meets or pair.is_alike):
        return _verdict(pair.fewest > _RELATION_VALUES)
    if not pair.is_kin:
        is_word = suspect.kind == "text" and values <= _RELATION_VALUES
        return _verdict(False, is_word and pair.fewest > FEW and (pair.meets or pair.is_alike))
    if values == 1 and suspect.numbers and not pair.is_text:  # a hub may fill the sample
        return _Doubt.NONE
    if pair.is_text:
        is_few = values <= max(pair.fewest, _RELATION_VALUES)
        return _verdict(is_few or suspect.is_unique or suspect.kind != "text")
    is_in_order = is_first and suspect.rises and len(suspect.cells) > _TELLING_LOOPS
    is_relation = values <= _RELATION_VALUES < pair.fewest and len(suspect.cells) > FEW
    if pair.overlap < _MOST:
        return _verdict(False, pair.is_ample and (is_in_order or is_relation))
    is_hubs = values <= FEW and not suspect.may_be_time and (values == 1 or bool(suspect.numbers))
    sure = pair.is_ample and (is_in_order or is_relation or suspect.is_unique) and not is_hubs
    sure = sure or (is_in_order and suspect.is_unique)
    return _verdict(sure, pair.is_ample or is_in_order or is_relation)


def _as_code(suspect: Contents, other: Contents, pair: _Pair) -> _Doubt:
    """For small numbers that are ids too. Self-loops by chance give them away."""
    if other not in pair or pair.is_text or not pair.is_kin or pair.overlap < _MOST:
        return _Doubt.NONE
    is_telling = pair.one.chance_loops(pair.two) >= _TELLING_LOOPS and suspect.loops(other) > 2
    is_few = 1 < len(suspect.counts) <= _RELATION_VALUES and pair.one.shared(pair.two) > FEW
    return _verdict(is_telling and is_few, is_telling or is_few)


def _doubt(suspect: Contents, other: Contents, pair: _Pair) -> _Doubt:
    """That `suspect`, beside `other`, holds ids, given that `pair` could instead."""
    if any(end.kind == "decimal" or end.is_time or not end.filled for end in pair):
        return _Doubt.NONE
    if suspect.is_time or suspect.kind == "decimal":
        return _as_time_or_measure(suspect, other, pair)
    if (
        pair.two.rises and suspect.numbers and not suspect.ticks
    ):  # more like a time than like the targets of edges
        return _Doubt.NONE
    if suspect.counts_rows and suspect.place < other.place:
        return _as_row_number(suspect, other, pair)
    elsewhere = suspect.counts.keys() & (other.counts | pair.one.counts | pair.two.counts).keys()
    if len(elsewhere) <= len(suspect.counts) * (_SOME if suspect.numbers else 0.02):
        return _as_label(suspect, other, pair)
    return _as_code(suspect, other, pair)


def id_columns(columns: list[Contents], first_is_id: bool = False) -> tuple[list[Contents], bool]:
    """The two of ids, and whether that is sure. If not, the first two are plausible too."""
    left, sure = columns[:_MOST_COLUMNS], True
    while len(left) > 2:
        doubts = [
            max(
                _doubt(left[at], left[1 - at], _Pair(*pair))
                for pair in combinations([left[1 - at], *left[2:]], 2)
                if not first_is_id or left[0] in pair
            )
            if at or not first_is_id
            else _Doubt.NONE
            for at in (0, 1)
        ]
        if not max(doubts):
            break
        sure = sure and _Doubt.SURE in doubts
        del left[doubts.index(max(doubts))]
    return left[:2], sure
