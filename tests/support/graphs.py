"""Small graphs and helpers that several tests share."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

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


def edges_of(graph):
    """Each edge once, as a row of two indices."""
    arcs = np.column_stack(
        [np.repeat(np.arange(graph.node_count), np.diff(graph.starts)), graph.neighbours]
    )
    return arcs[arcs[:, 0] < arcs[:, 1]]


def nested_blocks(groups, blocks, size, degrees=(14, 5, 1), seed=0):
    """Edges of `groups` of `blocks` of `size` nodes. `degrees` are inside each, and at large."""
    random, count, edges = np.random.default_rng(seed), groups * blocks * size, []
    for degree, span in zip(degrees, (size, blocks * size, count), strict=True):
        sources = random.integers(count, size=round(count * degree / 2))
        edges.append([sources, sources // span * span + random.integers(span, size=len(sources))])
    return np.hstack(edges).T


def blob_neighbours(count, blobs, dimensions, neighbours, seed=0, apart=20):
    """Edges from points in separate Gaussian blobs to their nearest, and each point's blob.

    `blobs` is their number, or their relative sizes.
    """
    turns = np.arange(blobs) if np.isscalar(blobs) else np.repeat(np.arange(len(blobs)), blobs)
    random, labels = np.random.default_rng(seed), np.resize(turns, count)
    points = random.normal(size=(count, dimensions))
    points[:, 0] += apart * labels
    nearest = KDTree(points).query(points, neighbours + 1)[1][:, 1:]
    return np.column_stack([np.repeat(np.arange(count), neighbours), nearest.ravel()]), labels


def random_weights(kind, count, seed=0):
    random = np.random.default_rng(seed)
    draw = {
        "lognormal": lambda: random.lognormal(0, 2, count),
        "geometric": lambda: random.geometric(0.2, count),
        "Zipf": lambda: random.zipf(2, count),
    }
    return draw[kind]().astype(np.float64)


def write_edges(path, edges, weights=None):
    rows = (
        edges.tolist() if weights is None else zip(*edges.T.tolist(), weights.tolist(), strict=True)
    )
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return path
