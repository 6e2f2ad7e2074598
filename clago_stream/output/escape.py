r"""How ids are written so that they read back the same.

In `communities.txt` a backslash, tab, line feed and carriage return are `\\`, `\t`, `\n` and
`\r`. Other characters that would break a line or an encoding are `\uXXXX`. The empty id is `\e`.
"""

import re

_SHORT = {"\\": r"\\", "\t": r"\t", "\n": r"\n", "\r": r"\r", "": r"\e"}
_MEANINGS = {escaped: meaning for meaning, escaped in _SHORT.items()}
_UNSAFE = re.compile(r"[\\\x00-\x1f\x85\u2028\u2029\ud800-\udfff\ufeff]")
_ESCAPE = re.compile(r"\\(?:[\\tnre]|u[0-9a-f]{4})")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def escape(text: str) -> str:
    escaped = _UNSAFE.sub(lambda match: _SHORT.get(match[0], f"\\u{ord(match[0]):04x}"), text)
    return escaped or _SHORT[""]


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
