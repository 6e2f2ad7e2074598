"""GraphML, read by expat, which lets entities be refused before any is expanded."""

from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import numpy as np

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.attributes import attribute_weights, weight_attribute
from clago_stream.graph.formats.reading import Reading
from clago_stream.model.batch import UNWEIGHTED


class _Document:
    """Collects the nodes, the edges and the edges' data. Nested graphs are flattened."""

    def __init__(self, file: Reading) -> None:
        self.nodes: dict[str, int] = {}
        self.ends: list[int] = []
        self.names: dict[str, str] = {}  # of the edges' attributes, by key; some may share one
        self.defaults: dict[str, str] = {}  # by name
        self.data: dict[str, dict[int, str]] = {}  # by name, then by edge
        self._file = file
        self._open: list[tuple[str, dict[str, str]]] = []
        self._text: list[str] = []
        self._parser = expat.ParserCreate("utf-8", " ")  # the blocks are recoded already
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EntityDeclHandler = self._parser.SkippedEntityHandler = self._refuse_entity

    def parse(self) -> None:
        try:
            for number, block in enumerate(self._file.blocks):
                self._parser.Parse(block if number else block.lstrip())
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise self._file.error(cause, error.lineno) from error

    def _error(self, cause: str) -> Exception:
        return self._file.error(cause, self._parser.CurrentLineNumber)

    def _refuse_entity(self, name: str, *details: Any) -> None:
        raise self._error(f"XML entities are not expanded: write {name!r:.60} out in full")

    def _node(self, tag: str, attributes: dict[str, str], name: str) -> int:
        if not attributes.get(name):
            raise self._error(f"<{tag}> has no {name}")
        return self.nodes.setdefault(attributes[name], len(self.nodes))

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if not self._open and tag != "graphml":
            raise self._error(f"the document is <{tag:.60}>, not GraphML")
        in_graph = bool(self._open) and self._open[-1][0] == "graph"
        if in_graph and tag == "node":
            self._node(tag, attributes, "id")
        elif in_graph and tag == "edge":
            self.ends += (self._node(tag, attributes, end) for end in ("source", "target"))
        elif in_graph and tag == "hyperedge":
            raise self._error("hyperedges cannot be read")
        elif tag == "key" and attributes.get("for", "all") in ("edge", "all"):
            key = attributes.get("id", "")
            self.names[key] = attributes.get("attr.name", key)
        self._open.append((tag, attributes))
        self._text.clear()

    def _end(self, name: str) -> None:
        tag, attributes = self._open.pop()
        if tag in ("data", "default") and (text := "".join(self._text).strip()):
            parent, of_parent = self._open[-1]
            if parent == "edge":
                key = attributes.get("key", "")
                values = self.data.setdefault(self.names.setdefault(key, key), {})
                values[len(self.ends) // 2 - 1] = text
            elif parent == "key" and of_parent.get("id") in self.names:
                self.defaults[self.names[of_parent["id"]]] = text


def read_graphml(file: Reading) -> Iterator[EdgeBlock]:
    document = _Document(file)
    document.parse()
    ends = np.array(document.ends, np.int64).reshape(-1, 2)
    weights = UNWEIGHTED
    if (name := weight_attribute(file, list(dict.fromkeys(document.names.values())))) is not None:
        values, default = document.data.get(name, {}), document.defaults.get(name)
        weights = attribute_weights(file, [values.get(edge, default) for edge in range(len(ends))])
    return file.declared_graph(list(document.nodes), ends, weights)
