"""Reading the rows of one record's neighbours: which communities they name, and how strongly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import at, weight_of
from clago_stream.model.batch import Batch, Indices
from clago_stream.model.bounded import ARCS_AHEAD
from clago_stream.model.intrinsics import LANES, first_lane, load_ints, prefetch, spread, store
from clago_stream.model.jit import inlined

Floats = NDArray[np.float32]

_LIGHTEST = 1e-20  # in a float32 a lighter edge could vanish, and a vote must leave a mark


class Neighbourhood(NamedTuple):
    """Scratch space for one record. An entry is one membership of one neighbour."""

    labels: Indices  # by entry
    owners: Indices  # by entry: the neighbour
    weights: Floats  # by neighbour, in edges of mean weight
    parts: Floats  # by neighbour: 1 / m
    sums: Floats  # by neighbour
    picked: Indices  # the communities that have a line in `lines`
    line_of: Indices  # by community: where its line starts; 0, a spare line, between records
    lines: Floats  # for each picked community, each neighbour's part in it

    @classmethod
    def with_room(cls, degree: int, width: int, picks: int, line_of: Indices) -> "Neighbourhood":
        room = degree + LANES
        labels, owners = np.empty((2, room * width + LANES), np.int32)
        weights, parts, sums = np.empty((3, room), np.float32)
        lines = np.empty(room * (picks + 1), np.float32)
        return cls(labels, owners, weights, parts, sums, np.empty(picks, np.int32), line_of, lines)


@inlined
def padded(degree: int) -> int:
    return (degree + LANES - 1) // LANES * LANES


@inlined
def read_rows(
    rows: Indices, unit: float, batch: Batch, record: int, neighbourhood: Neighbourhood
) -> int:
    """List the neighbours' memberships, and return how many there are."""
    width, entries = np.uint64(rows.shape[1]), 0
    first, last = np.uint64(batch.starts[record]), np.uint64(len(batch.neighbours) - 1)
    degree = batch.starts[record + 1] - batch.starts[record]
    for owner in range(np.uint64(degree)):
        arc = first + owner
        prefetch(rows, at(batch.neighbours[min(arc + np.uint64(ARCS_AHEAD), last)]) * width)
        row, before = at(batch.neighbours[arc]) * width, entries
        if width == 1:
            label = rows[row, 0]
            neighbourhood.labels[np.uint64(entries)], neighbourhood.owners[np.uint64(entries)] = (
                label,
                owner,
            )
            entries += label >= 0
        else:
            for block in range(row, row + width, np.uint64(LANES)):
                labels = load_ints(rows, block)
                store(neighbourhood.labels, entries, labels)
                store(neighbourhood.owners, entries, spread(owner))
                taken = first_lane(labels < 0)
                entries += taken
                if taken < LANES:
                    break
        neighbourhood.parts[owner] = np.float32(1) / np.float32(entries - before)
        neighbourhood.weights[owner] = max(_LIGHTEST, unit * weight_of(batch, arc))
    store(neighbourhood.weights, degree, spread(0.0))
    return entries


@inlined
def draw_lines(neighbourhood: Neighbourhood, picks: int, degree: int, entries: int) -> None:
    """Fill line i + 1 with each neighbour's part in `picked[i]`, and zero `sums`."""
    length = padded(degree)
    for place in range(0, length, LANES):
        store(neighbourhood.sums, place, spread(0.0))
    for place in range(length, (picks + 1) * length, LANES):
        store(neighbourhood.lines, place, spread(0.0))
    for pick in range(picks):
        neighbourhood.line_of[neighbourhood.picked[pick]] = (pick + 1) * length
    for entry in range(np.uint64(entries)):
        owner = at(neighbourhood.owners[entry])
        neighbourhood.lines[at(neighbourhood.line_of[at(neighbourhood.labels[entry])]) + owner] = (
            neighbourhood.parts[owner]
        )
    for pick in range(picks):
        neighbourhood.line_of[neighbourhood.picked[pick]] = 0
