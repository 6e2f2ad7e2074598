"""What GraphML and GEXF share. expat lets entities be refused before any is expanded."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import numpy as np

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.attributes import attribute_weights, weight_attribute
from clago_stream.graph.formats.reading import Reading
from clago_stream.model.batch import UNWEIGHTED

Attributes = dict[str, str]


class Document(ABC):
    """Collects the nodes, the edges and the edges' data. Nested graphs are flattened."""

    def __init__(self, file: Reading, kind: str) -> None:
        self.names: dict[str, str] = {}  # of the edges' attributes, by key; some may share one
        self.defaults: dict[str, str] = {}  # by name
        self.open: list[tuple[str, Attributes]] = []
        self._nodes: dict[str, int] = {}
        self._ends: list[int] = []
        self._data: dict[str, dict[int, str]] = {}  # by name, then by edge
        self._file, self._kind = file, kind
        self._text: list[str] = []
        # The blocks are recoded already. Namespaces are not resolved: some programs misspell them.
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EntityDeclHandler = self._parser.SkippedEntityHandler = self._refuse_entity

    @abstractmethod
    def start(self, parent: str, tag: str, attributes: Attributes) -> None: ...

    @abstractmethod
    def end(self, tag: str, attributes: Attributes, text: str) -> None:
        """For an element with text in it. `open` holds its ancestors."""

    def error(self, cause: str) -> Exception:
        return self._file.error(cause, self._parser.CurrentLineNumber)

    def add_node(self, tag: str, attributes: Attributes, name: str = "id") -> int:
        if not attributes.get(name):
            raise self.error(f"<{tag}> has no {name}")
        return self._nodes.setdefault(attributes[name], len(self._nodes))

    def add_edge(self, attributes: Attributes) -> None:
        self._ends += (self.add_node("edge", attributes, end) for end in ("source", "target"))

    def add_value(self, key: str, value: str) -> None:
        """To the latest edge."""
        self._data.setdefault(self.names.setdefault(key, key), {})[len(self._ends) // 2 - 1] = value

    def edges(self) -> Iterator[EdgeBlock]:
        file = self._file
        try:
            for number, block in enumerate(file.blocks):
                self._parser.Parse(block if number else block.lstrip())
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise file.error(cause, error.lineno) from error
        ends, weights = np.array(self._ends, np.int64).reshape(-1, 2), UNWEIGHTED
        if (name := weight_attribute(file, list(dict.fromkeys(self.names.values())))) is not None:
            values, default = self._data.get(name, {}), self.defaults.get(name)
            weights = attribute_weights(file, [values.get(at, default) for at in range(len(ends))])
        return file.declared_graph(list(self._nodes), ends, weights)

    def _refuse_entity(self, name: str, *details: Any) -> None:
        raise self.error(f"XML entities are not expanded: write {name!r:.60} out in full")

    def _start(self, name: str, attributes: Attributes) -> None:
        tag = name.rpartition(":")[2]
        if self.open:
            self.start(self.open[-1][0], tag, attributes)
        elif tag != self._kind.lower():
            raise self.error(f"the document is <{tag:.60}>, not {self._kind}")
        self.open.append((tag, attributes))
        self._text.clear()

    def _end(self, name: str) -> None:
        tag, attributes = self.open.pop()
        if tag in ("data", "default") and (text := "".join(self._text).strip()):
            self.end(tag, attributes, text)
