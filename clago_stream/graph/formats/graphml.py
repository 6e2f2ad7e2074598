"""GraphML."""

from collections.abc import Iterator

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.with_expat import Attributes, Document


class _GraphML(Document):
    def start(self, parent: str, tag: str, attributes: Attributes) -> None:
        if (parent, tag) == ("graph", "node"):
            self.add_node(tag, attributes)
        elif (parent, tag) == ("graph", "edge"):
            self.add_edge(attributes)
        elif (parent, tag) == ("graph", "hyperedge"):
            raise self.error("hyperedges cannot be read")
        elif tag == "key" and attributes.get("for", "all") in ("edge", "all"):
            key = attributes.get("id", "")
            self.names[key] = attributes.get("attr.name", key)

    def end(self, tag: str, attributes: Attributes, text: str) -> None:
        parent, of_parent = self.open[-1]
        if parent == "edge":
            self.add_value(attributes.get("key", ""), text)
        elif parent == "key" and of_parent.get("id") in self.names:
            self.defaults[self.names[of_parent["id"]]] = text


def read_graphml(file: Reading) -> Iterator[EdgeBlock]:
    return _GraphML(file, "GraphML").edges()
