"""Matrix Market, read by scipy once the usual slips are mended."""

import io
import re
from collections.abc import Iterator

from scipy import sparse
from scipy.io import mminfo, mmread

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.matrices import numbered_edges
from clago_stream.graph.formats.reading import Reading

_BANNER = re.compile(rb"\s*%+ ?matrixmarket(.*)", re.IGNORECASE)  # often written with one %
_COMMENTS = re.compile(rb"(?:[ \t]*(?:%.*)?\n)*+")
_PAIR = re.compile(rb"[ \t]*\d+[ \t]+\d+[ \t]*\n")
_COMMENTED_SIZE = re.compile(rb"^%+[ \t]*(\d+[ \t]+\d+[ \t]+(\d{1,18}))[ \t]*$", re.MULTILINE)


def _lost_size(comments: bytes, body: bytes) -> bytes | None:
    """The Network Repository often leaves the line of sizes as a comment, or out."""
    rows = body.rstrip().count(b"\n") + 1
    for line, entries in _COMMENTED_SIZE.findall(comments):
        if int(entries) == rows:
            return bytes(line)
    if not _PAIR.match(body):
        return None
    nodes = max(int(found[0]) for found in re.finditer(rb"\d{1,18}", body))
    return b"%d %d %d" % (nodes, nodes, rows)


def _mended(text: bytes) -> bytes:
    if not (banner := _BANNER.match(text)) or not (above := _COMMENTS.match(text, banner.end())):
        return text
    kind, comments, body = banner[1].lower(), above[0], text[above.end() :]
    if b"coordinate" in kind:
        if size := _lost_size(comments, body):
            comments, body = b"\n", size + b"\n" + body
        if _PAIR.match(body, body.find(b"\n") + 1):
            kind = re.sub(rb"real|integer", b"pattern", kind)
    return b"%%MatrixMarket" + kind + comments + body


def read_mtx(file: Reading) -> Iterator[EdgeBlock]:
    text = _mended(file.whole_text())
    try:
        height, width, entries, _, kind, symmetry = mminfo(io.BytesIO(text))
    except (ValueError, OverflowError) as error:
        raise file.error(f"not valid Matrix Market: {error}") from error
    file.check_declared(max(height, width), len(text))
    if entries > len(text):
        raise file.error(f"the header claims {entries:,} entries, in only {len(text):,} bytes")
    if symmetry != "general" and height != width:
        raise file.error(f"not valid Matrix Market: it is {symmetry}, but not square")
    try:
        matrix = sparse.coo_array(mmread(io.BytesIO(text), spmatrix=False))
    except (ValueError, OverflowError) as error:
        raise file.error(f"not valid Matrix Market: {error}") from error
    if symmetry != "general" and not file.options.bipartite:  # scipy has mirrored the entries
        matrix = sparse.tril(matrix)
    return numbered_edges(file, matrix, 1, kind != "pattern")
