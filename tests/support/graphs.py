"""Small graphs and helpers that several tests share."""

import numpy as np
import scipy.sparse as sp

from clago_stream.graph.graph import Graph
from clago_stream.model.batch import UNWEIGHTED, Batch


def graph_of(edges, node_count=None, weights=None):
    edges = np.array(edges, np.int32).reshape(-1, 2)
    ids = np.arange(node_count or edges.max() + 1)
    return Graph.from_edges(ids, edges[:, 0], edges[:, 1], weights)


def random_graph(seed, node_count, density, weighted=False):
    random = np.random.default_rng(seed)
    edges = np.argwhere(np.triu(random.random((node_count, node_count)) < density, 1))
    return graph_of(edges, node_count, random.uniform(0.1, 5, len(edges)) if weighted else None)


def batch_of(records):
    """From (node, neighbours) or (node, neighbours, weights) on dense indices."""
    weighted = len(records[0]) == 3
    return Batch(
        np.array([record[0] for record in records], np.int32),
        np.cumsum([0] + [len(record[1]) for record in records]),
        np.array([each for record in records for each in record[1]], np.int32),
        np.array([w for record in records for w in record[2]], float) if weighted else UNWEIGHTED,
    )


def cover_matrix(communities, ids):
    """Nodes by communities, from lists of ids as text."""
    index = {str(name): place for place, name in enumerate(ids)}
    pairs = [(index[str(node)], at) for at, nodes in enumerate(communities) for node in nodes]
    content = (np.ones(len(pairs)), tuple(np.array(pairs).T))
    return sp.csr_array(content, shape=(len(index), len(communities)))


def traded(graph, truth, part, seed=0):
    """The graph and its communities after that part of the nodes have taken each other's places."""
    places = np.arange(graph.node_count)
    moving = np.random.default_rng(seed).permutation(places)[: round(part * len(places))]
    places[moving] = np.roll(moving, 1)
    sources = np.repeat(places, np.diff(graph.starts))
    return Graph.from_edges(graph.ids, sources, places[graph.neighbours]), truth[np.argsort(places)]
