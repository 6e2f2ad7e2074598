"""Gephi's GEXF. A dynamic graph is read as all the edges that it ever has."""

from collections.abc import Iterator

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.with_expat import Attributes, Document


class _Gexf(Document):
    def start(self, parent: str, tag: str, attributes: Attributes) -> None:
        if (parent, tag) == ("nodes", "node"):
            self.add_node(tag, attributes)
        elif (parent, tag) == ("edges", "edge"):
            self.add_edge(attributes)
            if "weight" in attributes:
                self.defaults.setdefault("weight", "1")  # Gephi writes only the others
                self.add_value("weight", attributes["weight"])
        elif tag == "attribute" and self.open[-1][1].get("class") == "edge":
            key = attributes.get("id", "")
            self.names[key] = attributes.get("title", key)
        elif (parent, tag) == ("attvalues", "attvalue") and self.open[-2][0] == "edge":
            key = attributes.get("for", attributes.get("id", ""))
            self.add_value(key, attributes.get("value", ""))

    def end(self, tag: str, attributes: Attributes, text: str) -> None:
        parent, of_parent = self.open[-1]
        if parent == "attribute" and self.open[-2][1].get("class") == "edge":
            self.defaults[self.names[of_parent.get("id", "")]] = text


def read_gexf(file: Reading) -> Iterator[EdgeBlock]:
    return _Gexf(file, "GEXF").edges()
