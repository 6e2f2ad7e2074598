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
_COMMENTED_SIZE = re.compile(rb"^%+[ \t]*(\d+[ \t]+\d+[ \t]+(\d{1,18}))[ \t]*$", re.MULTILINE)


def _mended(text: bytes) -> bytes:
    """The Network Repository often leaves the line of sizes as a comment."""
    if not (banner := _BANNER.match(text)) or not (above := _COMMENTS.match(text, banner.end())):
        return text
    sizes, body = _COMMENTED_SIZE.findall(above[0]), text[above.end() :]
    rows = body.rstrip().count(b"\n") + 1 if sizes else 0
    size = next((line for line, entries in sizes if int(entries) == rows), None)
    comments = above[0] if size is None else b"\n" + size + b"\n"
    return b"%%MatrixMarket" + banner[1].lower() + comments + body


def read_mtx(file: Reading) -> Iterator[EdgeBlock]:
    text = _mended(file.whole_text())
    try:
        height, width, entries, _, kind, symmetry = mminfo(io.BytesIO(text))
    except (ValueError, OverflowError) as error:
        advice = "if it has no line of sizes, give --format edges"
        raise file.error(f"not valid Matrix Market: {str(error).rstrip('.')}; {advice}") from error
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
