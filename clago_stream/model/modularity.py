"""Newman's modularity of a partition, by which the paper picks among restarts."""

import numpy as np

from clago_stream.model.arrays import arcs, weight_of
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.jit import kernel


@kernel
def _weigh(graph: Batch, labels: Indices, volumes: Weights) -> tuple[float, float]:
    inside = total = 0.0
    for record in range(len(graph.nodes)):
        label = labels[graph.nodes[record]]
        for arc in arcs(graph, record):
            weight = weight_of(graph, arc)
            total += weight
            if label >= 0:
                volumes[label] += weight
                inside += weight * (labels[graph.neighbours[arc]] == label)
    return inside, total


def modularity(graph: Batch, labels: Indices) -> float:
    """`graph` holds each node's record once. A label of -1 stands for no community."""
    volumes = np.zeros(int(labels.max(initial=0)) + 1)
    inside, total = _weigh(graph, labels, volumes)
    return float(inside / total - np.sum((volumes / total) ** 2)) if total else 0.0
