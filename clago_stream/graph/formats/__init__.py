"""A reader for each file format, and the choice between them."""

import re
from collections.abc import Generator
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

from clago_stream.graph.archives import name_of, opened
from clago_stream.graph.blocks import lines_of, text_blocks
from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.reading import Reading
from clago_stream.settings import ReadOptions

# Format NAME is read by `read_NAME` in this module, which is imported only then: some are heavy.
_MODULES = {
    "edges": "edge_list",
    "adjlist": "adjacency",
    "metis": "adjacency",
    "mtx": "matrices",
    "npz": "matrices",
    "pajek": "with_igraph",
    "gml": "with_igraph",
    "graphml": "graphml",
    "parquet": "parquet",
    "jsonl": "json_lines",
}
_BINARY = ("parquet", "npz")
_TABLES = ("edges", "parquet", "jsonl")  # their columns can be chosen
_WITH_ATTRIBUTES = ("pajek", "gml", "graphml")  # only their weight can
_BY_FIRST_WORDS = {
    "pajek": r"\*(vertices|network)\b",
    "graphml": r"<(\?xml|!--|!doctype|(\w+:)?graphml|gexf)",
    "gml": r'((creator|version)\s+("[^"]*"|\S+)\s+)*graph\s*\[',
    "jsonl": r'\{\s*"|\[\s*([-\d"][^\n]*,|[\[{])',
}
_BY_SUFFIX = {
    ".adj": "adjlist",
    ".adjlist": "adjlist",
    ".graph": "metis",
    ".metis": "metis",
    ".gml": "gml",
    ".graphml": "graphml",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".npz": "npz",
}
_LINES_SEEN = 200


def _detect(file: Reading, suffix: str) -> str:
    if re.match(rb"\s*%+ ?matrixmarket", file.head, re.IGNORECASE):
        return "mtx"
    lines = [line.strip() for line in lines_of(file.head) if line.strip()]
    lines = [line for line in lines if line[0] not in "#%"][:_LINES_SEEN]
    for name, pattern in _BY_FIRST_WORDS.items():
        if re.match(pattern, "\n".join(lines), re.IGNORECASE):
            return name
    if file.timed or not lines:
        return "edges"
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    # Two lengths of row are more likely a fault in an edge list, which its reader will name.
    rows = [line.split() for line in lines]
    if len(set(map(len, rows[1:]))) > 3 and all(all(map(str.isdecimal, row)) for row in rows):
        return "adjlist" if len({row[0] for row in rows}) == len(rows) else "metis"
    return "edges"


def _refuse_idle_flags(file: Reading, name: str) -> None:
    if name in _TABLES:
        return
    if file.timed:
        raise file.error(f"a {name} file has no times: give an edge list, Parquet or JSON Lines")
    flags = ["source", "target", "time"]
    if name not in _WITH_ATTRIBUTES and not file.options.unweighted:
        flags.append("weight")
    for flag in flags:
        if getattr(file.options, flag) is not None:
            raise file.error(f"--{flag} chooses a column, but a {name} file has none to choose")


def read_file(
    path: Path, options: ReadOptions, notes: dict[str, Any], timed: bool
) -> Generator[EdgeBlock, None, None]:
    with opened(path) as source:
        file = Reading(name_of(path), options, notes, timed, source.stream)
        name = options.format or source.format
        with closing(text_blocks(file.name, file.stream, options.encoding, file.remark)) as blocks:
            if name is None and _BY_SUFFIX.get(source.suffix) in _BINARY:
                name = _BY_SUFFIX[source.suffix]
            if name not in _BINARY:
                file.start_text(blocks)
            name = notes["format"] = name or _detect(file, source.suffix)
            _refuse_idle_flags(file, name)
            yield from getattr(import_module(f"{__name__}.{_MODULES[name]}"), f"read_{name}")(file)
