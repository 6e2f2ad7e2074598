r"""How ids are written so that they stay text, and read back the same.

In `communities.txt` a backslash, tab, line feed and carriage return are `\\`, `\t`, `\n` and
`\r`. Other characters that would break a line or an encoding, or be taken for padding, quoting or
a comment, are `\uXXXX`. The empty id is `\e`.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SHORT = {"\\": r"\\", "\t": r"\t", "\n": r"\n", "\r": r"\r", "": r"\e"}
_MEANINGS = {escaped: meaning for meaning, escaped in _SHORT.items()}
_UNSAFE = re.compile(r'[\\\x00-\x1f\x85\u2028\u2029\ud800-\udfff\ufeff]|^[\s"]|^#(?= )|\s\Z')
_ESCAPE = re.compile(r"\\(?:[\\tnre]|u[0-9a-f]{4})")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # a spreadsheet may split at semicolons or tabs too
# Apostrophes before the sign count, so that an id which looks guarded gets one more.
_FORMULA = re.compile(r"'*(?!-(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\Z)[-=+@\t\r\n]", re.ASCII)
# What XML 1.0 cannot hold, and backslashes that would make an id look like another's escape.
_NOT_XML = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]|\\(?=u[0-9a-f]{4})|^\\(?=e\Z)"
)
_MARKUP = str.maketrans({sign: f"&#{ord(sign)};" for sign in '&<>"\t\n\r'})


def protected(ids: NDArray[Any], protect: Callable[[str], str]) -> NDArray[Any]:
    """Integers need no protection, and are quicker to gather as they are."""
    if ids.dtype.kind in "iu":
        return ids
    return np.fromiter(map(protect, map(str, ids.tolist())), object, len(ids))


def _code(match: re.Match[str]) -> str:
    return f"\\u{ord(match[0]):04x}"


def escape(text: str) -> str:
    return _UNSAFE.sub(lambda match: _SHORT.get(match[0]) or _code(match), text) or _SHORT[""]


def unescape(text: str) -> str:
    """Undo `escape`. A backslash that starts no escape stays, as another tool meant it."""
    return _ESCAPE.sub(
        lambda match: _MEANINGS[match[0]] if len(match[0]) == 2 else chr(int(match[0][2:], 16)),
        text,
    )


def csv_field(text: str) -> str:
    """Quote as RFC 4180 does, so that an id is quoted once however many rows it has."""
    if text and not _NEEDS_QUOTES.search(text):
        return text
    return '"' + text.replace('"', '""') + '"'


def guarded_field(text: str) -> str:
    """`csv_field`, with an apostrophe before what a spreadsheet would run as a formula."""
    return csv_field("'" + text if _FORMULA.match(text) else text)


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def formulas_among(ids: NDArray[Any]) -> list[str]:
    """The ids that `guarded_field` changes."""
    return [] if ids.dtype.kind in "iu" else list(filter(_FORMULA.match, map(str, ids.tolist())))


def xml_text(text: str) -> str:
    """For an attribute or an element. Different ids stay different."""
    return _NOT_XML.sub(_code, text).translate(_MARKUP) or _SHORT[""]


def changes_in_xml(text: str) -> bool:
    return not text or bool(_NOT_XML.search(text))
