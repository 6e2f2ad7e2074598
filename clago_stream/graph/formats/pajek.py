"""Pajek, with the liberties that Pajek itself and Infomap take, rewritten for igraph."""

import re
from collections.abc import Iterator

import numpy as np

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.with_igraph import edges_of, parsed

_HEADING = re.compile(rb"^[ \t]*\*([a-z]+)(.*)\n", re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(rb"^[ \t]*([#%].*)?\n", re.MULTILINE)
_NODE_WEIGHT = re.compile(rb'^([ \t]*\d+[ \t]+"[^"\n]*")[ \t]+[-+.\deE]+[ \t]*$', re.MULTILINE)
_RELATION = re.compile(rb"^[ \t]*(\d+):[ \t]*", re.MULTILINE)
_BARE_POINT = re.compile(rb"\.(?<=[-\s]\.)(?=\d)")  # igraph needs 0.5 for .5
_FIRST_NUMBERS = re.compile(rb"^[ \t]*(\d{1,18})\b", re.MULTILINE)
_FIRST_PAIRS = re.compile(rb"^[ \t]*(\d{1,18})[ \t]+(\d{1,18})\b", re.MULTILINE)
_TIES = (b"edges", b"arcs", b"edgeslist", b"arcslist", b"matrix")
_INFOMAP = {b"links": b"arcs", b"bipartite": b"edges", b"nodes": b"vertices"}
_BESIDE_THE_NETWORK = (b"partition", b"vector", b"permutation", b"cluster", b"hierarchy")

_Section = tuple[bytes, bytes, bytes]  # its keyword, the rest of that line, and its body


def _sections(file: Reading, text: bytes) -> list[_Section]:
    """Those of the network. A title is skipped, and so is what a project holds about the nodes."""
    _, *parts = _HEADING.split(_COMMENT.sub(b"", text))
    sections: list[_Section] = []
    is_beside = False
    for keyword, rest, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        keyword = _INFOMAP.get(keyword.lower(), keyword.lower())
        if keyword == b"network" or keyword in _BESIDE_THE_NETWORK:
            is_beside = keyword != b"network"
        elif is_beside:
            continue
        elif keyword == b"vertices" and sections:
            raise file.error("this Pajek project holds several networks: save one of them alone")
        elif keyword in (b"vertices", *_TIES):
            sections.append((keyword, rest, body))
        else:
            raise file.error(f"not valid Pajek: the section *{keyword.decode():.60} is not read")
    return sections


def _vertices(file: Reading, sizes: bytes, body: bytes, ties: list[bytes], size: int) -> bytes:
    """Infomap leaves the count out, or the whole section."""
    if not (claims := sizes.split()):
        ends = (end for text in ties for pair in _FIRST_PAIRS.findall(text) for end in pair)
        claims = [b"%d" % max(map(int, [*_FIRST_NUMBERS.findall(body), *ends]), default=0)]
    if not (claims[0].isdigit() and len(claims[0]) < 19):
        raise file.error(f"*Vertices needs a number of nodes, not {claims[0].decode()!r:.60}")
    file.check_declared(int(claims[0]), size)
    return b"*vertices " + b" ".join(claims) + b"\n" + _NODE_WEIGHT.sub(rb"\1", body)


def read_pajek(file: Reading) -> Iterator[EdgeBlock]:
    text = file.whole_text()
    sections = _sections(file, text)
    _, sizes, body = sections.pop(0) if sections and sections[0][0] == b"vertices" else (b"",) * 3
    relations = {each for _, rest, _ in sections for each in re.findall(rb"^\s*:\s*(\d+)", rest)}
    relations.update(each for *_, rows in sections for each in _RELATION.findall(rows))
    if len(relations) > 1:
        file.warn(f"{len(relations)} relations are merged: to keep them apart, save each alone")
    ties = [
        b"*%s\n%s" % (keyword, _BARE_POINT.sub(rb"0.", _RELATION.sub(b"", rows)))
        for keyword, _, rows in sections
    ]
    graph = parsed(file, "Pajek", b"".join([_vertices(file, sizes, body, ties, len(text)), *ties]))
    return edges_of(file, graph, np.arange(1, graph.vcount() + 1))
