"""Formats that are not read, but recognised, since an edge list's reader would make nonsense."""

import re
from itertools import pairwise

from clago_stream.graph.blocks import lines_of
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import is_number, is_numeral

_ADVICE = {
    "Graphviz DOT": "convert it with Graphviz: gv2gml graph.dot > graph.gml",
    "GDF": "open it in Gephi and export GEXF, or keep only the rows below edgedef>",
    "TGF": "open it in yEd and save GraphML, or keep only the rows below the line with #",
    "DIMACS": 'keep its edges: awk \'$1 == "e" || $1 == "a" { print $2, $3, $4 }\'',
    "LGL": "convert it with igraph: igraph.Graph.Read_Lgl(path).write_ncol('graph.txt')",
    "LEDA": "convert it with networkx: write_graphml(read_leda(path), 'graph.graphml')",
    "a multiline adjacency list": "convert it with networkx's read_multiline_adjlist",
    "XGMML": "open it in Cytoscape and export GraphML or SIF",
    "Turtle": "convert it to N-Triples, as with rdflib: rdfpipe -o nt graph.ttl > graph.nt",
    "YAML": "convert it to JSON, as with yq -o json",
    "a Markdown table": "remove the row of dashes below the header",
    "a list of Python tuples": "remove the parentheses and quotes, or pass the list to fit",
    "half of a matrix": "save the whole square, in which cells may be empty",
}
_TRIANGLE_ROWS = 30
_DOT_COMMENTS = r"((//|#).*\n|/\*((?!\*/)[\s\S])*\*/\s*)*"
_BY_WORDS = {
    "Graphviz DOT": _DOT_COMMENTS + r'(strict\s+)?(di)?graph\s*("[^"]*"|[\w.]+)?\s*\{(?![\'}])',
    "GDF": r"(#.*\n)*(node|edge)def>",
    "DIMACS": r"(c( .*|\t.*)?\n|[#%].*\n)*p\s+[a-z]+\s+\d+\s+\d+\s*\n(c\b|[aen]\s|\d+\s+\d+\s*\n)",
    "LEDA": r"(#.*\n)*leda\.graph\n",
    "a multiline adjacency list": r"(#.*\n)*(\S+ \d+\n)+\S+ \{['}]",
    "XGMML": r"<[\s\S]{0,2000}?<graph\s[^>]*rpi\.edu/xgmml",
    "Turtle": r"(#.*\n)*@?(prefix\s+[\w-]*:|base)\s*<",
    "YAML": r"(#.*\n|---\n)*([\w-]+:( .*)?\n){0,20}[\w-]+:\n- ",
    "a Markdown table": r"[^|\n]*\|.*\n\|? ?:?-{3,}:? ?\|[-:| ]+\n",
    "a list of Python tuples": r"\[?(\([^(),\n]+,[^()\n]+\)(,\s*|\n)){2}",
}


def _is_tgf(lines: list[str], by_name: bool) -> bool:
    """Lines that declare nodes, a lone #, then edges between those nodes."""
    if "#" not in lines:
        return by_name
    at = lines.index("#")
    declared, edges = ([line.split() for line in part] for part in (lines[:at], lines[at + 1 :]))
    nodes = {row[0] for row in declared}
    if (
        by_name
        or not edges
        or len(nodes) < max(len(declared), 2)
        or any(n[0] in "#%" for n in nodes)
    ):
        return by_name
    is_edge_list = all(len(row) > 1 and row[1] in nodes and row[1] != row[0] for row in declared)
    return not is_edge_list and all(len(row) > 1 and nodes >= set(row[:2]) for row in edges)


def _is_lgl(lines: list[str], by_name: bool) -> bool:
    """`# node`, then a line for each neighbour, perhaps with a weight."""
    heads = [line[1:].split() for line in lines if line[0] == "#"]
    if not heads or lines[0][0] != "#" or any(len(head) != 1 for head in heads):
        return False
    if not (rows := [line.split() for line in lines if line[0] != "#"]):
        return False
    if any(
        len(row) > 2 or not all(map(is_number, row[1:])) or re.search("[,;|:]", row[0])
        for row in rows
    ):
        return False
    # Comments may number the parts of an edge list, whose sources repeat.
    parts = "\n".join(lines).split("#")
    listed = ([line.split()[0] for line in part.splitlines() if line.strip()] for part in parts)
    if not by_name and len(rows[0]) > 1 and any(len(set(each)) < len(each) for each in listed):
        return False
    is_graph = not {row[0] for row in rows}.isdisjoint(head[0] for head in heads)
    return by_name or (len(heads) > 1 and (is_graph or len(rows[0]) == 1))


def _is_triangle(head: bytes) -> bool:
    """Each row is one longer, or shorter. No list of neighbours has fractions, or 0 twice."""
    lines = [line.strip(" ") for line in lines_of(head)[1:_TRIANGLE_ROWS]]
    rows = [re.split(r"[,;\t] *| +", line)[1:] for line in lines if line and line[0] != "#"]
    steps = {len(after) - len(before) for before, after in pairwise(rows)}
    if len(rows) < 4 or steps not in ({1}, {-1}):
        return False
    is_numeric = all(is_numeral(cell) for row in rows for cell in row)
    return is_numeric and any(row.count("0") > 1 or "." in "".join(row) for row in rows)


def refuse_foreign(file: Reading, lines: list[str], suffix: str) -> None:
    """`lines` are the first that are not empty, comments included."""
    text = "\n".join([*lines, ""])
    found = [name for name, words in _BY_WORDS.items() if re.match(words, text, re.IGNORECASE)]
    found += ["TGF"] * _is_tgf(lines, suffix == ".tgf") + ["LGL"] * _is_lgl(lines, suffix == ".lgl")
    found += ["half of a matrix"] * _is_triangle(file.head)
    if found:
        raise file.error(f"this is {found[0]}, which is not read: {_ADVICE[found[0]]}")
