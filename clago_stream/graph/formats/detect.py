"""The one place that decides a file's format. Its first words count for more than its name."""

import json
import re

from clago_stream.graph.blocks import lines_of
from clago_stream.graph.formats.foreign import refuse_foreign
from clago_stream.graph.formats.layout import first_rows
from clago_stream.graph.formats.matrix_layout import is_matrix
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import is_number

BINARY = {".parquet": "parquet", ".npz": "npz"}  # by suffix; the others are known by contents

_XML_PROLOGUE = r"(<\?[^>]*>\s*|<!doctype[^>\[]*>\s*|<!--((?!-->)[\s\S])*-->\s*)*"
_BY_FIRST_WORDS = {
    "pajek": r"\*(network|edges|arcs|links)\b|(.*\n){0,20}?\*vertices\b",
    "gexf": _XML_PROLOGUE + r"<(\w+:)?gexf\b",
    "graphml": r"<(\?xml|!--|!doctype|(\w+:)?graphml)",
    "gml": r'((creator|version)\s+("[^"]*"|\S+)\s+)*graph\s*\[',
    "dl": r"dl\b[\s,:]*(title\b.*\s+)?(n[rcm]?\s*=|n[rcm]?\s+\d+\s[\s\S]*\bdata\s*:|format\s*=)",
    "json": r'\[\s*[\[{]|\[\s*\]\s*$|\{\s*\n\s*"',
    "jsonl": r'\{\s*"|\[\s*[-\d"][^\n]*,',
}
_BY_SUFFIX = {
    ".adj": "adjlist",
    ".adjlist": "adjlist",
    ".graph": "metis",
    ".metis": "metis",
    ".gml": "gml",
    ".graphml": "graphml",
    ".gexf": "gexf",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
}
_LINES_SEEN = 200
_LONGEST_SEEN = 4096  # a whole JSON document may be one line


def _is_one_document(lines: list[str]) -> bool:
    """For what begins with an object, as JSON Lines do too."""
    if len(lines) == 1:
        nested = set(re.findall(r'"(\w*)"\s*:\s*[\[{]', lines[0]))
        is_record = "nodes" not in nested and not nested.isdisjoint(("neighbours", "neighbors"))
        return bool(re.search(r'"\s*:\s*[\[{]', lines[0])) and not is_record
    try:
        json.loads(lines[0])
    except (ValueError, RecursionError):
        return not lines[0].endswith("}") or not lines[1].startswith("{")
    return False


def _is_sif(rows: list[list[str]]) -> bool:
    """Rows of several lengths, whose second words are a few relations that are never nodes."""
    relations = {row[1] for row in rows if len(row) > 1}
    nodes = {node for row in rows for node in (row[0], *row[2:])}
    lengths = set(map(len, rows))
    if len(lengths) < 2 or 2 in lengths or any(map(is_number, relations)):
        return False
    listed = {node for row in rows for node in row[2:]}
    is_graph = not listed.isdisjoint(row[0] for row in rows)
    return is_graph and 0 < 2 * len(relations) <= len(rows) and relations.isdisjoint(nodes)


def table_format(file: Reading) -> str:
    """A table's rows are edges or a matrix's. Flags that choose columns say edges."""
    options = file.options
    chosen = (options.source, options.target, None if options.unweighted else options.weight)
    if file.timed or any(column is not None for column in (*chosen, options.time)):
        return "edges"
    return "matrix" if is_matrix(file, [cells for _, cells in first_rows(file)]) else "edges"


def detect(file: Reading, suffix: str) -> str:
    if re.match(rb"\s*%+ ?matrixmarket", file.head, re.IGNORECASE):
        return "mtx"
    every_line = [line.strip() for line in lines_of(file.head) if line.strip()]
    lines = [line for line in every_line if not line.startswith(("#", "%", "// "))][:_LINES_SEEN]
    has_columns = file.options.source is not None or file.options.target is not None
    if not has_columns:
        refuse_foreign(file, [line[:_LONGEST_SEEN] for line in every_line], suffix)
    for name, pattern in _BY_FIRST_WORDS.items():
        if re.match(pattern, "\n".join(lines), re.IGNORECASE):
            is_document = name == "jsonl" and lines[0][0] == "{" and _is_one_document(lines)
            return "json" if is_document else name
    if file.timed or not lines:
        return "edges"
    if suffix in _BY_SUFFIX:
        is_square = _BY_SUFFIX[suffix] == "adjlist" and table_format(file) == "matrix"
        return "matrix" if is_square else _BY_SUFFIX[suffix]
    tabbed = any("\t" in line for line in lines)
    rows = [line.split("\t" if tabbed else None) for line in lines]
    is_plain = not any('"' in line or "," in line or ";" in line for line in lines)
    if not has_columns and (suffix == ".sif" or (is_plain and _is_sif(rows))):
        return "sif"
    if table_format(file) == "matrix":
        return "matrix"
    # Two lengths of row are more likely a fault in an edge list, which its reader will name.
    rows = [line.split() for line in lines]
    if len(set(map(len, rows[1:]))) > 3 and all(all(map(str.isdecimal, row)) for row in rows):
        return "adjlist" if len({row[0] for row in rows}) == len(rows) else "metis"
    return "edges"
