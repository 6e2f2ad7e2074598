"""Ids that are probably not the nodes that they seem."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

from numpy.typing import NDArray

_PLACEHOLDERS = frozenset(("-", "?", "null", "NULL", "nan", "NaN", "N/A", "#N/A", "\\N"))
_PAIRS_SHOWN = 3
_SIDE = r"(?:left:|right:)?"
_NUMBER = re.compile(
    rf"({_SIDE})([-+]?[0-9]{{1,30}}(?:\.[0-9]{{0,30}})?(?:[eE][-+]?[0-9]{{1,2}})?)"
)
# Searched for in all the ids at once, since a loop over millions would slow every read.
_ODD_NUMBER = re.compile(rf"\n({_SIDE}(?:\+|-?0[0-9]|-?[0-9]+[.eE])[-+.0-9eE]*)(?=\n)")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def _plain(text: str) -> str:
    if number := _NUMBER.fullmatch(text):
        value = Decimal(number[2])
        return f"{number[1]}{int(value)}" if value == int(value) else text
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def _twins(texts: list[str], joined: str) -> list[tuple[str, str]]:
    odd = _ODD_NUMBER.findall(joined)
    if not joined.isascii() or "  " in joined:
        odd += [text for text in texts if not text.isascii() or "  " in text]
    respelled = [(plain, text) for text in odd if (plain := _plain(text)) != text]
    first = {text: text for text in texts} if respelled else {}
    return [
        (twin, text) for plain, text in respelled if (twin := first.setdefault(plain, text)) != text
    ]


def _shown(one: str, other: str) -> str:
    """Accents that differ only in their encoding are escaped, or they would look the same."""
    show = ascii if len({unicodedata.normalize("NFC", each) for each in (one, other)}) < 2 else repr
    return f"{show(one):.60} and {show(other):.60}"


def doubts_about(ids: NDArray[Any]) -> list[str]:
    """Warnings of one id in two spellings, and of marks for a missing value that became nodes."""
    if ids.dtype != object:
        return []
    texts = list(map(str, ids.tolist()))
    doubts = []
    if twins := _twins(texts, "\n".join(["", *texts, ""])):
        pairs = ", ".join(_shown(*pair) for pair in twins[:_PAIRS_SHOWN])
        doubts.append(
            f"ids that look like one id in two spellings stay two nodes: {pairs}"
            f"{f' and more, {len(twins):,} in all' if twins[_PAIRS_SHOWN:] else ''}. "
            "If they are one, write them alike"
        )
    if marks := sorted(_PLACEHOLDERS.intersection(texts)):
        doubts.append(f"{marks[0]!r} is read as a node: if it marks a missing id, remove its rows")
    return doubts
