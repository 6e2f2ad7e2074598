"""Kernels that change a graph in place. Each node's arcs lie in a pool, with room to grow."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import weight_of
from clago_stream.model.batch import Batch, Indices, Offsets, Weights
from clago_stream.model.jit import inlined, kernel
from clago_stream.records.edits import ADD, DROP, REMOVE

# The places in `LiveAdjacency.totals`. PENDING counts what changed since the last settling.
USED, ARCS, NODES, CLOCK, PENDING, SELF_LOOPS, REPEATS, UNKNOWN_EDGES, UNKNOWN_NODES = range(9)
# Weights that fade are held as of LANDMARK, so time alone changes none: later ones count for more.
LANDMARK, LIGHTEST, HALF_LIFE, WINDOW = range(9, 13)
TOTALS = 13

FADED = 10  # an edge goes this many half-lives after it weighs as little as any that was given
_MOST_DOUBLINGS = 32  # then the landmark moves up, so that weights still fit a float32
_TRACE = 1e-30  # 0 would be no edge

_NEW = -1  # in place of an arc that does not exist yet


class Pool(NamedTuple):
    """By arc. `weights` is empty while all are 1, and `times` while none is needed."""

    neighbours: Indices
    weights: Weights
    times: Weights


class Nodes(NamedTuple):
    """By node. Its arcs are `firsts:ends` of the pool, and may grow as far as `limits`."""

    firsts: Offsets
    ends: Offsets
    limits: Offsets
    present: NDArray[np.bool_]
    stir: Weights  # the weight that its edges gained and lost since the last settling
    oldest: Weights  # no arc of the node is older
    marks: Offsets  # scratch space, all 0 between edits


class LiveAdjacency(NamedTuple):
    pool: Pool
    nodes: Nodes
    totals: Weights


class Script(NamedTuple):
    """Edits on dense indices. Unlike other batches, this one may hold self-loops and repeats."""

    kinds: NDArray[np.uint8]
    batch: Batch
    times: Weights


@inlined
def _room_for(length: int) -> int:
    return length + length // 4 + 2  # so a row moves once for each quarter that it grows


@inlined
def _copy_arc(source: Pool, arc: int, target: Pool, place: int) -> None:
    target.neighbours[place] = source.neighbours[arc]
    if len(target.weights):
        target.weights[place] = source.weights[arc] if len(source.weights) else 1.0
    if len(target.times):
        target.times[place] = source.times[arc] if len(source.times) else -np.inf


@inlined
def _move_row(source: Pool, adjacency: LiveAdjacency, node: int, room: int) -> None:
    nodes, start = adjacency.nodes, int(adjacency.totals[USED])
    length = nodes.ends[node] - nodes.firsts[node]
    for step in range(length):
        _copy_arc(source, nodes.firsts[node] + step, adjacency.pool, start + step)
    nodes.firsts[node], nodes.ends[node], nodes.limits[node] = start, start + length, start + room
    adjacency.totals[USED] += room


@kernel
def repack(source: Pool, adjacency: LiveAdjacency) -> None:
    """Move every row from `source` to the start of the adjacency's own pool."""
    adjacency.totals[USED] = 0
    for node in range(int(adjacency.totals[NODES])):
        length = adjacency.nodes.ends[node] - adjacency.nodes.firsts[node]
        _move_row(source, adjacency, node, _room_for(length))


@inlined
def _shortfall(nodes: Nodes, node: int, more: int) -> int:
    """The room that the node's row must move to in order to take `more` arcs, or 0."""
    if nodes.ends[node] + more <= nodes.limits[node]:
        return 0
    return _room_for(nodes.ends[node] - nodes.firsts[node] + more)


@inlined
def _make_room(adjacency: LiveAdjacency, node: int, more: int) -> None:
    room = _shortfall(adjacency.nodes, node, more)
    if room:
        _move_row(adjacency.pool, adjacency, node, room)


@inlined
def _find(adjacency: LiveAdjacency, node: int, neighbour: int) -> int:
    for arc in range(adjacency.nodes.firsts[node], adjacency.nodes.ends[node]):
        if adjacency.pool.neighbours[np.uint64(arc)] == neighbour:
            return arc
    return _NEW


@inlined
def _weight(pool: Pool, arc: int) -> float:
    if arc == _NEW:
        return 0.0
    return pool.weights[arc] if len(pool.weights) else 1.0


@inlined
def _set_arc(
    adjacency: LiveAdjacency, arc: int, ends: tuple[int, int], weight: float, time: float
) -> None:
    """Give one direction of an edge its weight. At 0 the row's last arc takes its place."""
    pool, nodes, (node, neighbour) = adjacency.pool, adjacency.nodes, ends
    before = _weight(pool, arc)
    nodes.stir[node] += abs(weight - before)
    adjacency.totals[PENDING] += abs(weight - before) / max(weight, before) / 2
    if weight == 0:
        nodes.ends[node] -= 1
        adjacency.totals[ARCS] -= 1
        _copy_arc(pool, nodes.ends[node], pool, arc)
        return
    if arc == _NEW:
        _make_room(adjacency, node, 1)
        arc = nodes.ends[node]
        nodes.ends[node] += 1
        adjacency.totals[ARCS] += 1
        pool.neighbours[arc], nodes.present[node] = neighbour, True
    if len(pool.weights):
        pool.weights[arc] = weight
    if len(pool.times):
        pool.times[arc] = max(time, pool.times[arc]) if before else time
        nodes.oldest[node] = min(nodes.oldest[node], time)


@inlined
def _set_edge(
    adjacency: LiveAdjacency, arc: int, ends: tuple[int, int], weight: float, time: float
) -> None:
    """`arc` leads from the first end to the second, or is _NEW."""
    if weight == _weight(adjacency.pool, arc) and not (weight and len(adjacency.pool.times)):
        return
    node, neighbour = ends
    back = _NEW if arc == _NEW else _find(adjacency, neighbour, node)
    _set_arc(adjacency, arc, ends, weight, time)
    _set_arc(adjacency, back, (neighbour, node), weight, time)


@inlined
def _move_landmark(adjacency: LiveAdjacency, time: float, factor: float) -> None:
    pool, nodes = adjacency.pool, adjacency.nodes
    adjacency.totals[LANDMARK] = time
    for node in range(int(adjacency.totals[NODES])):
        if nodes.stir[node]:
            nodes.stir[node] = max(nodes.stir[node] * factor, _TRACE)
        for arc in range(nodes.firsts[node], nodes.ends[node]):
            pool.weights[arc] = max(pool.weights[arc] * factor, _TRACE)
            nodes.stir[node] += pool.weights[arc] * 1e-6  # just so that its degree is read again


@inlined
def _worth(adjacency: LiveAdjacency, time: float) -> float:
    """What a weight of 1 that is given at this time is held as."""
    totals = adjacency.totals
    if not totals[HALF_LIFE] or time == -np.inf:
        return 1.0
    if totals[LANDMARK] == -np.inf:
        totals[LANDMARK] = time
    doublings = (time - totals[LANDMARK]) / totals[HALF_LIFE]
    if doublings <= _MOST_DOUBLINGS:
        return max(float(2.0**doublings), _TRACE)
    _move_landmark(adjacency, time, 2.0**-doublings)
    return 1.0


@inlined
def _replace(
    adjacency: LiveAdjacency, batch: Batch, record: int, time: float, worth: float
) -> None:
    node, marks = batch.nodes[record], adjacency.nodes.marks
    listed = range(batch.starts[record], batch.starts[record + 1])
    for place in listed:
        if batch.neighbours[place] == node:
            adjacency.totals[SELF_LOOPS] += 1
        elif marks[batch.neighbours[place]]:
            adjacency.totals[REPEATS] += 1
        else:
            marks[batch.neighbours[place]] = place + 1
    kept = 0
    for arc in range(adjacency.nodes.ends[node] - 1, adjacency.nodes.firsts[node] - 1, -1):
        neighbour = adjacency.pool.neighbours[arc]
        place, marks[neighbour] = marks[neighbour] - 1, 0
        weight = worth * weight_of(batch, place) if place >= 0 else 0.0
        _set_edge(adjacency, arc, (node, neighbour), weight, time)
        kept += weight > 0
    _make_room(adjacency, node, len(listed) - kept)
    for place in listed:
        neighbour = batch.neighbours[place]
        if marks[neighbour]:
            marks[neighbour] = 0
            _set_edge(adjacency, _NEW, (node, neighbour), worth * weight_of(batch, place), time)


@inlined
def _change_edge(
    adjacency: LiveAdjacency, one: int, other: int, weight: float, time: float
) -> None:
    if one == other:
        adjacency.totals[SELF_LOOPS] += 1
        adjacency.totals[PENDING] += 1
        return
    firsts, ends = adjacency.nodes.firsts, adjacency.nodes.ends
    if ends[one] - firsts[one] > ends[other] - firsts[other]:
        one, other = other, one  # a hub gains an edge without a look through its others
    arc = _find(adjacency, one, other)
    if arc == _NEW and weight == 0:
        adjacency.totals[UNKNOWN_EDGES] += 1
        adjacency.totals[PENDING] += 1  # its ids stay in memory until the next settling
    if arc != _NEW and len(adjacency.pool.times):
        given = adjacency.pool.times[arc]
        if not (weight and adjacency.totals[HALF_LIFE]):
            if time < given:
                return  # a newer record has had its say
        elif not given < time - adjacency.totals[WINDOW]:
            weight += adjacency.pool.weights[arc]
    _set_edge(adjacency, arc, (one, other), weight, time)


@inlined
def _apply(adjacency: LiveAdjacency, script: Script, record: int) -> None:
    batch, totals, kind = script.batch, adjacency.totals, script.kinds[record]
    node, present = batch.nodes[record], adjacency.nodes.present
    time = script.times[record] if len(script.times) else np.nan
    time = totals[CLOCK] if np.isnan(time) else time
    totals[CLOCK] = max(totals[CLOCK], time)
    worth = 1.0
    if totals[HALF_LIFE] and kind != REMOVE and kind != DROP:
        worth = _worth(adjacency, time)
        for place in range(batch.starts[record], batch.starts[record + 1]):
            if 0 < weight_of(batch, place) < totals[LIGHTEST]:
                totals[LIGHTEST] = weight_of(batch, place)
    if kind in (ADD, REMOVE):
        weight = worth * weight_of(batch, batch.starts[record]) if kind == ADD else 0.0
        _change_edge(adjacency, node, batch.neighbours[batch.starts[record]], weight, time)
        present[node] |= weight > 0
        return
    totals[UNKNOWN_NODES] += kind == DROP and not present[node]
    totals[PENDING] += kind == DROP or not present[node]
    _replace(adjacency, batch, record, time, worth)
    present[node] = kind != DROP


@kernel
def run_script(
    adjacency: LiveAdjacency, script: Script, first: int, end: int, most_pending: float
) -> tuple[int, int]:
    """Apply edits until enough is pending. Return the next one, and any room that it lacks."""
    batch, totals = script.batch, adjacency.totals
    for record in range(first, end):
        listed = range(batch.starts[record], batch.starts[record + 1])
        highest = batch.nodes[record]
        room = _shortfall(adjacency.nodes, highest, len(listed))
        for place in listed:
            room += _shortfall(adjacency.nodes, batch.neighbours[place], 1)
            highest = max(highest, batch.neighbours[place])
        if totals[USED] + room > len(adjacency.pool.neighbours):
            return record, room
        totals[NODES] = max(totals[NODES], highest + 1)
        _apply(adjacency, script, record)
        if totals[PENDING] >= most_pending:
            return record + 1, 0
    return end, 0


@kernel
def expire(adjacency: LiveAdjacency, before: float, faded_before: float, least: float) -> None:
    """Remove the edges last given `before`, and those `faded_before` that weigh under `least`.

    Each end removes its own arc.
    """
    pool, nodes = adjacency.pool, adjacency.nodes
    for node in range(int(adjacency.totals[NODES])):
        if nodes.oldest[node] < max(before, faded_before):
            nodes.oldest[node] = np.inf
            for arc in range(nodes.ends[node] - 1, nodes.firsts[node] - 1, -1):
                time = pool.times[arc]
                if time < before or (time < faded_before and pool.weights[arc] < least):
                    _set_arc(adjacency, arc, (node, node), 0.0, 0.0)
                else:
                    nodes.oldest[node] = min(nodes.oldest[node], time)
