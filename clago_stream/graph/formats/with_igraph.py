"""GML, and what Pajek shares with it. Both are read by igraph, which is optional."""

import html
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from clago_stream.graph.builder import EdgeBlock, Ids
from clago_stream.graph.formats.attributes import attribute_weights, weight_attribute
from clago_stream.graph.formats.reading import Reading
from clago_stream.model.batch import UNWEIGHTED

_NUMERIC_ENTITY = re.compile(r"&#x?[0-9a-fA-F]{1,7};")  # networkx writes these; igraph keeps them
_SOURCE_PLACE = re.compile(r"Error at \S+: | -- .*", re.DOTALL)  # in igraph's own code


def parsed(file: Reading, kind: str, text: bytes) -> Any:
    try:
        import igraph
    except ImportError:
        raise file.error(
            f"reading {kind} needs igraph: pip install 'clago-stream[igraph]'"
        ) from None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about attributes for drawing, which are not needed
        (copy := Path(folder, "graph")).write_bytes(text)  # igraph reads only real files
        try:
            return getattr(igraph.Graph, f"Read_{kind}")(str(copy))
        except (igraph.InternalError, NotImplementedError) as error:
            raise file.error(f"not valid {kind}: {_SOURCE_PLACE.sub('', str(error))}") from error


def _present(value: Any) -> Any:
    """igraph fills gaps with NaN or with empty text."""
    return None if value != value or value == "" else value


def _ids(file: Reading, graph: Any, numbers: Ids) -> Ids:
    """Labels say more than numbers, but will do only if each node has its own."""
    for attribute in ("label", "name", "id"):  # igraph before 1.0 calls Pajek's labels ids
        if attribute not in graph.vs.attributes():
            continue
        values = list(map(_present, graph.vs[attribute]))
        if attribute == "id" and not any(isinstance(value, str) for value in values):
            break
        labels = [
            _NUMERIC_ENTITY.sub(lambda entity: html.unescape(entity[0]), value)
            if isinstance(value, str)
            else f"{value:.17g}"
            for value in values
            if value is not None
        ]
        if len(set(labels)) == len(values):
            file.remark("ids from the nodes' labels")
            return labels
        file.remark("ids from the nodes' numbers, since labels repeat or are missing")
        break
    return numbers


def edges_of(file: Reading, graph: Any, numbers: Ids) -> Iterator[EdgeBlock]:
    weights = UNWEIGHTED
    if (attribute := weight_attribute(file, graph.es.attributes())) is not None:
        weights = attribute_weights(file, list(map(_present, graph.es[attribute])))
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    return file.declared_graph(_ids(file, graph, numbers), ends, weights)


def read_gml(file: Reading) -> Iterator[EdgeBlock]:
    graph = parsed(file, "GML", file.whole_text())
    given = graph.vs["id"] if "id" in graph.vs.attributes() else [None] * graph.vcount()
    if None in map(_present, given):
        raise file.error("not valid GML: a node has no id")
    return edges_of(file, graph, np.array(given, np.int64))
