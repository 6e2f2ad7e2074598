"""What an event says: the ids that it concerns, and their sizes and core members."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.adjacency import Adjacency
from clago_stream.model.batch import Indices, Offsets, Weights
from clago_stream.model.jit import allocating_kernel
from clago_stream.model.refine.cover import FREE, holds, members_of, row_length

CORE = 20  # members

Change = TypedDict("Change", {"event": str, "from": list[int], "to": list[int]})
Names = Callable[[Indices], NDArray[Any]]  # the ids of these nodes


class Event(Change):
    """By community id, as it is now or, if it has ended, as it last was."""

    sizes: dict[int, int]
    members: dict[int, list[Any]]


class Seats(NamedTuple):
    """Memberships: a node, its community's id, and how central it is there."""

    nodes: Indices
    communities: Offsets
    scores: Weights


def change(kind: str, sources: list[int], targets: list[int]) -> Change:
    return {"event": kind, "from": sources, "to": targets}


def concerned(changes: list[Change]) -> list[int]:
    return [each for event in changes for each in (*event["from"], *event["to"])]


def memberships_in(rows: Indices, wanted: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """The node and the label of each membership of the wanted communities."""
    nodes = members_of(rows, wanted)
    own = rows[nodes]
    places, slots = np.nonzero((own != FREE) & wanted[own])
    return nodes[places], own[places, slots]


@allocating_kernel
def weight_inside(graph: Adjacency, rows: Indices, nodes: Indices, labels: Indices) -> Weights:
    """The weight of each node's edges to the members of the label beside it."""
    inside = np.zeros(len(nodes))
    for seat, node in enumerate(nodes):
        for arc in range(graph.firsts[node], graph.ends[node]):
            other = graph.neighbours[arc]
            if holds(rows, other, row_length(rows, other), labels[seat]):
                inside[seat] += graph.weights[arc] if len(graph.weights) else 1.0
    return inside


def described(changes: list[Change], names: Names, *parts: Seats) -> list[Event]:
    """The parts hold each community concerned once. Equally central nodes keep their order."""
    nodes, communities, scores = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((nodes, -scores, communities))
    ids, firsts, counts = np.unique(communities[order], return_index=True, return_counts=True)
    ranks = np.arange(len(order)) - np.repeat(firsts, counts)
    core = names(nodes[order[ranks < CORE]]).tolist()
    sizes = dict(zip(ids.tolist(), counts.tolist(), strict=True))
    ends = dict(zip(sizes, np.cumsum(np.minimum(counts, CORE)).tolist(), strict=True))
    events: list[Event] = []
    for each in changes:
        own = {community: sizes[community] for community in concerned([each])}
        members = {key: core[ends[key] - min(size, CORE) : ends[key]] for key, size in own.items()}
        events.append({**each, "sizes": own, "members": members})
    return events


def with_ids(events: list[Event], ids: NDArray[Any]) -> list[Event]:
    """For events whose members are places in `ids`."""
    return [
        {**event, "members": {key: ids[core].tolist() for key, core in event["members"].items()}}
        for event in events
    ]
