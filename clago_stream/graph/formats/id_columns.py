"""Which two columns hold the ids, where no name says so.

The first two do, unless one of them is shown to be something else: a time, a measure, a row
number or a relation. Likeness alone is not enough, since a sorted file's first sources and its
small weights are often the same numbers.
"""

from enum import IntEnum
from itertools import combinations
from typing import NamedTuple

from clago_stream.graph.formats.column_pairs import MOST, SOME, TELLING, Pair
from clago_stream.graph.formats.contents import FEW, Contents

_MOST_COLUMNS = 16  # compared in pairs
_RELATION_VALUES = 3


class _Doubt(IntEnum):
    NONE = 0
    SLIGHT = 1  # the first two make a believable graph, and chance may have made the other
    SOME = 2  # both readings are plausible
    SURE = 3


class IdColumns(NamedTuple):
    ends: list[Contents]
    sure: bool  # if not, the first two are as plausible
    rival: Pair | None = None  # less likely, but worth a warning


def _verdict(sure: bool, plausible: bool = True) -> _Doubt:
    return _Doubt.NONE if not plausible else _Doubt.SURE if sure else _Doubt.SOME


def _slight_if(is_believable: bool, doubt: _Doubt) -> _Doubt:
    return min(doubt, _Doubt.SLIGHT) if is_believable else doubt


def _as_span(usual: Pair, pair: Pair) -> _Doubt:
    """For two columns of one kind, such as a start and an end. Long ids look like Unix times."""
    if usual.one.kind == "date":
        return _verdict(True, pair.is_kin)
    is_graph = usual.shared > 0 and not (usual.one.is_time and usual.is_ordered)
    is_plausible = pair.is_kin and not (is_graph or pair.loops)
    return _slight_if(usual.shared > 0 and not pair.is_telling, _verdict(False, is_plausible))


def _as_time_or_measure(suspect: Contents, other: Contents, pair: Pair) -> _Doubt:
    if (suspect.kind, suspect.may_be_time) == (other.kind, other.may_be_time) and other not in pair:
        return _as_span(Pair(*sorted((suspect, other), key=lambda each: each.place)), pair)
    if suspect.shared(other) or (other not in pair and 2 * FEW * pair.loops > len(other.cells)):
        return _Doubt.NONE  # the classes of an edge's ends are kin too, but often the same
    if pair.is_kin or (other in pair and (pair.meets or pair.is_alike)):
        return _Doubt.SURE
    is_rating = bool(pair.two.numbers) and len(pair.two.counts) <= FEW < len(pair.two.cells) / 2
    is_plausible = not is_rating if suspect.is_time else pair.shared > 0
    sure = pair.is_text and (suspect.rises or suspect.kind == "date")
    return _verdict(sure, is_plausible and other in pair)


def _as_row_number(suspect: Contents, other: Contents, pair: Pair) -> _Doubt:
    """The sources of a path, a ring or a tree count up too."""
    usual = Pair(suspect, other)
    if other not in pair:
        return _verdict(
            True, pair.is_text and pair.is_kin and not pair.loops and usual.overlap < 0.1
        )
    if pair.is_telling or (pair.is_kin and usual.loops):
        return _Doubt.SURE
    nodes = len(pair.one.counts | pair.two.counts)
    is_dense = pair.meets and pair.fewest > _RELATION_VALUES and 2 * nodes <= len(suspect.cells)
    is_beyond = usual.shared < MOST * len(other.counts)
    if pair.is_kin:
        is_plausible = is_dense or pair.overlap > usual.overlap
        doubt = _verdict(is_dense and nodes > FEW and pair.overlap > MOST, is_plausible)
    elif is_dense and pair.overlap > MOST:
        doubt = _verdict(pair.is_alike)
    else:
        is_varied = pair.one.kind == pair.two.kind and pair.fewest > FEW and usual.overlap < 0.9
        is_plausible = is_varied and (usual.loops > 0 or is_beyond or pair.is_alike)
        doubt = _verdict(pair.is_alike and is_beyond, is_plausible)
        # In a sorted file, the first sources are smaller than their targets.
        doubt = _slight_if(not (pair.is_alike or other.rises), doubt)
    is_tree = not (usual.loops or is_beyond) and (doubt < _Doubt.SURE or pair.fewest <= FEW)
    return _slight_if(
        is_tree or (other.is_unique and not pair.is_alike) or other.counts_rows, doubt
    )


def _as_relation(suspect: Contents, pair: Pair) -> _Doubt:
    """For a few words between two columns of one kind."""
    values = len(suspect.counts)
    if pair.is_kin and values <= _RELATION_VALUES:
        return _verdict(pair.is_text or values == 1 or values < pair.fewest)
    if pair.is_kin and pair.is_text:
        return _verdict(values <= pair.fewest or suspect.is_unique)
    if (pair.meets or pair.is_alike) and values == 1:
        return _Doubt.SURE
    is_few = 3 * values <= pair.fewest > _RELATION_VALUES
    is_plausible = is_few and (pair.is_text or pair.is_alike or pair.meets)
    is_plausible = is_plausible or (
        values <= min(_RELATION_VALUES, pair.fewest - 1) and pair.shared > 0
    )
    return _verdict(pair.is_kin and pair.is_ample and is_few, is_plausible)


def _may_be_ratings(items: Contents, pair: Pair) -> bool:
    """`user item rating`, where the users' numbers include the ratings by chance."""
    if not pair.two.numbers or pair.is_telling or len(items.counts) == 1:
        return False
    is_scale = max(pair.two.numbers) <= FEW and (pair.loops > 0 or pair.overlap <= MOST)
    return is_scale or (pair.one.is_unique and len(items.cells) > FEW)


def _as_label(suspect: Contents, other: Contents, pair: Pair) -> _Doubt:
    """For values that the pair lacks: a relation, an edge's own id, or a time from 0."""
    values, is_first = len(suspect.counts), suspect.place < other.place
    if other not in pair:
        is_graph = pair.is_text and pair.is_kin and pair.overlap >= SOME
        is_graph = is_graph and pair.fewest > _RELATION_VALUES and not pair.loops
        return _verdict(False, is_graph and not suspect.shared(other))
    if suspect.kind == "text" and not is_first:
        return _slight_if(_may_be_ratings(suspect, pair), _as_relation(suspect, pair))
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
    is_in_order = is_first and suspect.rises and len(suspect.cells) > TELLING
    is_relation = values <= _RELATION_VALUES < pair.fewest and len(suspect.cells) > FEW
    if pair.overlap < MOST:
        doubt = _verdict(False, pair.is_ample and (is_in_order or is_relation))
    else:
        is_hubs = values <= FEW and not suspect.may_be_time and bool(suspect.numbers)
        sure = pair.is_ample and (is_in_order or is_relation or suspect.is_unique) and not is_hubs
        sure = sure or (is_in_order and suspect.is_unique)
        doubt = _verdict(sure, pair.is_ample or is_in_order or is_relation)
    if suspect.kind == "text" and is_relation:
        doubt = max(doubt, _Doubt.SLIGHT)
    # Items and groups are numbered apart from their users, and follow them.
    return _slight_if(not (is_first or pair.is_telling), doubt)


def _as_code(suspect: Contents, other: Contents, pair: Pair) -> _Doubt:
    """For small numbers that are ids too: a relation's code, or a time from 0."""
    if other not in pair or pair.is_text or not pair.is_kin:
        return _Doubt.NONE
    usual = Pair(suspect, other)
    is_telling = pair.surprise >= TELLING and usual.loops > 2  # self-loops give a code away
    is_few = 1 < len(suspect.counts) <= _RELATION_VALUES and pair.shared > FEW
    if (is_telling or is_few) and pair.overlap >= MOST:
        return _verdict(is_telling and is_few)
    is_clock = suspect.rises and suspect.place < other.place
    is_likelier = is_clock and pair.surprise >= TELLING and (other.rises or not usual.is_telling)
    return _slight_if(pair.surprise < 2 * TELLING, _verdict(False, is_likelier))


def _may_be_clock(suspect: Contents, other: Contents, pair: Pair) -> bool:
    """Before the ends of a graph too large for them to meet. Weights are seldom so varied."""
    is_varied = other in pair and pair.is_alike and 2 * pair.fewest > len(other.cells) > FEW**2
    return is_varied and suspect.rises and suspect.place < other.place and not other.rises


def _may_be_ends(pair: Pair, other: Contents) -> bool:
    """Long ids look like Unix times, but times are not drawn from one set, row after row."""
    ends = pair.one, pair.two
    if any(end.kind in ("decimal", "date") or not end.filled for end in ends):
        return False
    return not any(end.is_time for end in ends) or (other in pair and pair.is_kin)


def _doubt(suspect: Contents, other: Contents, pair: Pair) -> _Doubt:
    """That `suspect`, beside `other`, holds ids, given that `pair` could instead."""
    if not _may_be_ends(pair, other):
        return _Doubt.NONE
    if suspect.is_time or suspect.kind == "decimal":
        return _as_time_or_measure(suspect, other, pair)
    if pair.two.rises and suspect.numbers and not suspect.ticks:
        return _Doubt.NONE  # more like a time than like the targets of edges
    if suspect.counts_rows and suspect.place < other.place:
        return _as_row_number(suspect, other, pair)
    elsewhere = suspect.counts.keys() & (other.counts | pair.one.counts | pair.two.counts).keys()
    is_apart = len(elsewhere) <= len(suspect.counts) * (SOME if suspect.numbers else 0.02)
    doubt = (_as_label if is_apart else _as_code)(suspect, other, pair)
    return max(doubt, _Doubt.SLIGHT) if _may_be_clock(suspect, other, pair) else doubt


def id_columns(columns: list[Contents], first_is_id: bool = False) -> IdColumns:
    left, sure = columns[:_MOST_COLUMNS], True
    while len(left) > 2:
        doubts = [
            (_doubt(left[at], left[1 - at], pair), at, pair)
            for at in range(first_is_id, 2)
            for pair in (Pair(*two) for two in combinations([left[1 - at], *left[2:]], 2))
            if not first_is_id or left[0] in pair
        ]
        doubt, at, pair = max(doubts, key=lambda each: each[0])
        if doubt <= _Doubt.SLIGHT:
            return IdColumns(left[:2], sure, pair if doubt else None)
        sure = sure and doubt == _Doubt.SURE
        del left[at]
    return IdColumns(left, sure)
