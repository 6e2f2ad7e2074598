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
    def is_kin(self) -> bool:
        """Whether they draw on the same values. Small numbers also do so by chance."""
        one, two = self
        shared, loops = one.shared(two), one.loops(two)
        if one.kind != two.kind or not shared or 2 * loops >= len(one.cells):
            return False
        if self.is_text:
            return 50 * shared >= self.fewest
        is_sparse = shared > FEW and max(one.numbers) - min(one.numbers) > FEW * len(one.counts)
        return self.overlap >= _SOME and (is_sparse or 10 * loops <= one.chance_loops(two))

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
    if pair.is_kin or (pair.is_alike and other in pair):
        return _Doubt.SURE
    is_rating = bool(pair.two.numbers) and len(pair.two.counts) <= FEW < len(pair.two.cells) / 2
    sure = pair.is_text and (suspect.rises or suspect.kind == "date")
    return _verdict(sure, suspect.is_time and other in pair and not is_rating)


def _as_row_number(suspect: Contents, other: Contents, pair: _Pair) -> _Doubt:
    """The sources of a path, a ring or a tree count up too."""
    as_ids, has_loops = suspect.overlap(other), suspect.loops(other) > 0
    if other not in pair:
        return _verdict(pair.is_text, pair.is_kin and as_ids < 0.1 and not pair.one.loops(pair.two))
    if pair.is_kin:
        nodes = len(pair.one.counts | pair.two.counts)
        sure = pair.is_text or has_loops or FEW < nodes <= len(suspect.cells) / 2
        return _verdict(sure, sure or pair.overlap > as_ids)
    is_varied = pair.one.kind == pair.two.kind and pair.fewest > FEW and as_ids < _MOST
    is_beyond = suspect.shared(other) < _MOST * len(other.counts)
    return _verdict(pair.is_alike and is_beyond, is_varied)


def _as_label(suspect: Contents, other: Contents, pair: _Pair) -> _Doubt:
    """For values that the pair lacks: a relation, an edge's own id, or a time from 0."""
    values, is_between = len(suspect.counts), suspect.place > other.place
    if other not in pair:
        is_graph = pair.is_text and pair.is_kin and pair.overlap >= _SOME
        is_graph = is_graph and pair.fewest > _RELATION_VALUES and not pair.one.loops(pair.two)
        return _verdict(False, is_graph and not suspect.shared(other))
    if not pair.is_kin:
        is_relation = suspect.kind == "text" and 3 * values <= pair.fewest > _RELATION_VALUES
        return _verdict(False, is_between and is_relation and (pair.is_text or pair.is_alike))
    if pair.is_text:
        is_few = values <= max(pair.fewest, _RELATION_VALUES)
        return _verdict(is_few or suspect.is_unique or suspect.kind != "text")
    if is_between and suspect.kind == "text" and values <= _RELATION_VALUES:
        return _verdict(values == 1 or values < pair.fewest)
    is_ample = pair.one.shared(pair.two) > FEW or pair.one.chance_loops(pair.two) >= _TELLING_LOOPS
    is_in_order = suspect.rises and len(suspect.cells) > _TELLING_LOOPS and not is_between
    sure = suspect.is_unique and suspect.rises
    sure = sure or (is_ample and (is_in_order or suspect.is_unique or values <= _RELATION_VALUES))
    return _verdict(sure, pair.overlap >= _MOST and (is_ample or is_in_order))


def _as_code(suspect: Contents, other: Contents, pair: _Pair) -> _Doubt:
    """For small numbers that are ids too. Self-loops by chance give them away."""
    if other not in pair or pair.is_text or not pair.is_kin or pair.overlap < _MOST:
        return _Doubt.NONE
    is_telling = pair.one.chance_loops(pair.two) >= _TELLING_LOOPS and suspect.loops(other) > 2
    is_few = len(suspect.counts) <= _RELATION_VALUES and pair.one.shared(pair.two) > FEW
    return _verdict(is_telling and is_few, is_telling or is_few)


def _doubt(suspect: Contents, other: Contents, pair: _Pair) -> _Doubt:
    if any(end.kind == "decimal" or end.is_time or not end.filled for end in pair):
        return _Doubt.NONE
    if suspect.is_time or suspect.kind == "decimal":
        return _as_time_or_measure(suspect, other, pair)
    if suspect.counts_rows and suspect.place < other.place:
        return _as_row_number(suspect, other, pair)
    elsewhere = suspect.counts.keys() & (other.counts | pair.one.counts | pair.two.counts).keys()
    if len(elsewhere) <= len(suspect.counts) * (_SOME if suspect.numbers else 0.02):
        return _as_label(suspect, other, pair)
    return _as_code(suspect, other, pair)


def id_columns(columns: list[Contents], first_is_id: bool = False) -> tuple[int, int, bool]:
    """The places of the ids, and whether that is sure. If not, the first two are plausible too."""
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
    return left[0].place, left[1].place, sure
