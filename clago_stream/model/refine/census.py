"""A census of records: the edges that each membership explains, and a fixed-size sample of them.

Splits, and merges under overlap, are decided from the samples, so they need no access to the graph.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from clago_stream.model.arrays import scramble
from clago_stream.model.batch import Batch, Indices, Offsets
from clago_stream.model.intrinsics import LANES, lane_sum, load_floats, spread, store, where
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.refine.cover import FREE, Cover, row_length, row_lengths
from clago_stream.model.refine.neighbours import (
    Floats,
    Neighbourhood,
    draw_lines,
    padded,
    read_rows,
)
from clago_stream.model.refine.objective import Prices, odds

# A bisection fitted to eight edges a node still cuts a third of a structureless community's,
# far more than any split that pays.
DRAWS = LANES
_STEPS = np.arange(1, DRAWS + 1, dtype=np.float32)


class Census(NamedTuple):
    """For each node in turn: an entry for each membership, and one labelled FREE for the rest."""

    nodes: Indices
    labels: Indices
    shares: Floats  # in edges of mean weight
    draws: Indices  # neighbours, in proportion to their part in the share; the node, if none

    @classmethod
    def with_room(cls, entries: int) -> "Census":
        nodes, labels = np.empty((2, entries), np.int32)
        return cls(
            nodes, labels, np.empty(entries, np.float32), np.empty((entries, DRAWS), np.int32)
        )

    @classmethod
    def joined(cls, parts: Iterable["Census"], rows: Indices) -> "Census":
        """Of every node in order, from parts in any order. Only one part is held at a time."""
        starts = first_entries(row_lengths(rows))
        whole = cls.with_room(int(starts[-1]))
        for part in parts:
            lasts = np.flatnonzero(part.labels == FREE)
            shifts = starts[part.nodes[lasts] + 1] - 1 - lasts
            places = np.arange(len(part.nodes)) + np.repeat(shifts, np.diff(lasts, prepend=-1))
            for target, source in zip(whole, part, strict=True):
                target[places] = source
        return whole


def first_entries(lengths: Indices) -> Offsets:
    """Where the entries of nodes with so many memberships begin, and where the last end."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths + 1, out=starts[1:])
    return starts


@inlined
def _draw(
    neighbourhood: Neighbourhood, line: int, batch: Batch, record: int, census: Census, entry: int
) -> None:
    """Take draws at equal steps of the line's running sum, so that a short line is seen whole."""
    first, node = batch.starts[record], batch.nodes[record]
    if not census.shares[entry] > 0:
        store(census.draws, entry * DRAWS, spread(node))
        return
    scale = np.float32(DRAWS) / census.shares[entry]
    reached, draws = np.float32(scramble(0, node) / 2.0**63 * 0.98 + 0.01), spread(node)
    steps = load_floats(_STEPS, 0)
    for owner in range(np.uint64(batch.starts[record + 1] - first)):
        draws = where(steps > reached, batch.neighbours[np.uint64(first) + owner], draws)
        reached += neighbourhood.lines[np.uint64(line) + owner] * scale
    store(census.draws, entry * DRAWS, draws)


@inlined
def _share_out(
    cover: Cover,
    prices: Prices,
    neighbourhood: Neighbourhood,
    picks: int,
    length: int,
    shares: Floats,
    first: int,
) -> None:
    """Turn each line into the weight that it explains, and the spare line into the rest."""
    for pick in range(picks):
        density = odds(prices, cover.tally.volumes[neighbourhood.picked[pick]])
        for place in range(0, length, LANES):
            line = load_floats(neighbourhood.lines, (pick + 1) * length + place) * density
            store(neighbourhood.lines, (pick + 1) * length + place, line)
            store(neighbourhood.sums, place, load_floats(neighbourhood.sums, place) + line)
    rest = spread(0.0)
    for place in range(0, length, LANES):
        sums, weights = (
            load_floats(neighbourhood.sums, place),
            load_floats(neighbourhood.weights, place),
        )
        store(neighbourhood.lines, place, where(sums > 0.0, 0.0, weights))
        store(neighbourhood.sums, place, where(sums > 0.0, weights / sums, 0.0))
        rest = rest + load_floats(neighbourhood.lines, place)
    shares[first + picks] = lane_sum(rest)
    for pick in range(picks):
        share = spread(0.0)
        for place in range(0, length, LANES):
            line = load_floats(neighbourhood.lines, (pick + 1) * length + place)
            line = line * load_floats(neighbourhood.sums, place)
            store(neighbourhood.lines, (pick + 1) * length + place, line)
            share = share + line
        shares[first + pick] = lane_sum(share)


@kernel
def take_census(
    cover: Cover, prices: Prices, batch: Batch, neighbourhood: Neighbourhood, census: Census
) -> None:
    """Fill `census` from its start."""
    entry = 0
    for record in range(len(batch.nodes)):
        node, degree = batch.nodes[record], batch.starts[record + 1] - batch.starts[record]
        entries = read_rows(cover.rows, prices.unit, batch, record, neighbourhood)
        picks, length = row_length(cover.rows, node), padded(degree)
        for pick in range(picks):
            neighbourhood.picked[pick] = cover.rows[node, pick]
        draw_lines(neighbourhood, picks, degree, entries)
        _share_out(cover, prices, neighbourhood, picks, length, census.shares, entry)
        for pick in range(picks + 1):
            census.nodes[entry] = node
            census.labels[entry] = neighbourhood.picked[pick] if pick < picks else FREE
            _draw(
                neighbourhood,
                (pick + 1) * length if pick < picks else 0,
                batch,
                record,
                census,
                entry,
            )
            entry += 1
