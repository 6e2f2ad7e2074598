"""The per-record step with overlap: choose the set of communities that saves the most."""

import math
from typing import NamedTuple

import numpy as np

from clago_stream.model.arrays import at
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.intrinsics import LANES, lane_sum, load_floats, prefetch, spread, store
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.refine.cover import FREE, Changes, Cover, apply_change, holds, row_length
from clago_stream.model.refine.move import LEAST_VOTES, Leaders, Votes, count_votes
from clago_stream.model.refine.neighbours import Neighbourhood, draw_lines, padded, read_rows
from clago_stream.model.refine.objective import Prices, inertia_of_node, log, odds, tilt


class Offers(NamedTuple):
    """Scratch space, by picked community."""

    odds: Weights
    names: Weights  # the cost of naming the node in it
    crowding: Weights  # what its other members would lose to the node's whole degree
    bounds: Weights  # first the votes; then no less than it could still save
    order: Indices

    @classmethod
    def with_room(cls, picks: int) -> "Offers":
        odds, names, crowding, bounds = np.empty((4, picks))
        return cls(odds, names, crowding, bounds, np.empty(picks, np.int32))


@inlined
def _pick(neighbourhood: Neighbourhood, entries: int, votes: Votes, offers: Offers) -> int:
    """Pick the communities with the most votes."""
    count, most = 0, 0.0
    for entry in range(np.uint64(entries)):
        label = neighbourhood.labels[entry]
        before = votes.weights[at(label + 1)]
        after = votes.weights[at(label + 1)] = (
            before + neighbourhood.weights[at(neighbourhood.owners[entry])]
        )
        votes.voted[np.uint64(count)] = label
        count += before == 0
        most = max(most, after)
    return count_votes(
        votes, count, most * LEAST_VOTES, Leaders(neighbourhood.picked, offers.bounds)
    )


@inlined
def _price(
    cover: Cover,
    prices: Prices,
    node: int,
    neighbourhood: Neighbourhood,
    picks: int,
    offers: Offers,
) -> None:
    length, degree, tally = row_length(cover.rows, node), cover.degrees[node], cover.tally
    for pick in range(picks):
        community = neighbourhood.picked[pick]
        volume = tally.volumes[community]
        if not holds(cover.rows, node, length, community):
            volume += degree / max(1, length)
        rarity = math.log(prices.total / volume)
        offers.odds[pick] = odds(prices, volume)
        inside = prices.unit * min(tally.inside[community], volume / 2)
        surplus = max(0.0, inside - tally.sizes[community] + 1) / volume
        offers.names[pick] = prices.naming * rarity
        offers.crowding[pick] = degree * (surplus - tilt(prices) * (rarity - 1))
        # log(1 + x) is at most log(x) + 1 / x, which spares a second logarithm.
        per_edge = rarity + math.log(1 / prices.noise - 1) + 1 / offers.odds[pick]
        offers.bounds[pick] = offers.bounds[pick] * per_edge - offers.names[pick]


@inlined
def _saved(
    neighbourhood: Neighbourhood, length: int, pick: int, strength: float, dilution: float
) -> float:
    """The nats that the edges save under the communities in `sums` and this one."""
    saved, line = spread(0.0), (pick + 1) * length
    for place in range(0, length, LANES):
        sums = (
            load_floats(neighbourhood.sums, place)
            + load_floats(neighbourhood.lines, line + place) * strength
        )
        saved = saved + log(sums * dilution + 1.0) * load_floats(neighbourhood.weights, place)
    return float(lane_sum(saved))


@inlined
def _adopt(neighbourhood: Neighbourhood, length: int, pick: int, strength: float) -> None:
    for place in range(0, length, LANES):
        line = load_floats(neighbourhood.lines, (pick + 1) * length + place)
        store(neighbourhood.sums, place, load_floats(neighbourhood.sums, place) + line * strength)


@inlined
def _choose(
    cover: Cover, neighbourhood: Neighbourhood, length: int, picks: int, offers: Offers
) -> tuple[int, float]:
    """Add communities greedily into `offers.order`. Return how many are best kept, and their nats.

    What one adds only falls as others are adopted, so few need to be scored again at each step.
    """
    best, best_count, undiluted, names, crowding = -math.inf, 0, 0.0, 0.0, 0.0
    for count in range(1, min(picks + 1, len(cover.count_costs))):
        leader, leader_gain, leader_saved = -1, -math.inf if count == 1 else 0.0, 0.0
        for pick in range(picks):
            if offers.bounds[pick] > leader_gain:
                saved = _saved(neighbourhood, length, pick, offers.odds[pick], 1.0)
                gain = offers.bounds[pick] = saved - undiluted - offers.names[pick]
                gain -= offers.crowding[pick] if count == 1 else 0.0
                if gain > leader_gain:
                    leader, leader_gain, leader_saved = pick, gain, saved
        if leader < 0:
            break
        undiluted = saved = leader_saved
        if count > 1:
            saved = _saved(neighbourhood, length, leader, offers.odds[leader], 1 / count)
        _adopt(neighbourhood, length, leader, offers.odds[leader])
        offers.order[count - 1], offers.bounds[leader] = neighbourhood.picked[leader], -math.inf
        names, crowding = names + offers.names[leader], crowding + offers.crowding[leader]
        value = saved - names - crowding / count - cover.count_costs[count]
        if value > best:
            best, best_count = value, count
    return best_count, best


@inlined
def _nats_as_it_is(
    cover: Cover, node: int, neighbourhood: Neighbourhood, length: int, picks: int, offers: Offers
) -> float:
    """As `_choose` would value the node's row. One that holds a community with no votes must go."""
    count, found = row_length(cover.rows, node), 0
    nats = -cover.count_costs[count]
    for place in range(0, length, LANES):
        store(neighbourhood.sums, place, spread(0.0))
    for pick in range(picks):
        if holds(cover.rows, node, count, neighbourhood.picked[pick]):
            found += 1
            nats -= offers.names[pick] + offers.crowding[pick] / count
            if found == count:
                return float(
                    nats + _saved(neighbourhood, length, pick, offers.odds[pick], 1 / count)
                )
            _adopt(neighbourhood, length, pick, offers.odds[pick])
    return -math.inf


@kernel
def choose_memberships(
    cover: Cover,
    prices: Prices,
    batch: Batch,
    scratch: tuple[Votes, Neighbourhood, Offers],
    changes: Changes,
    at_once: bool,
) -> int:
    """List the nodes whose memberships change, as `move_nodes` does."""
    votes, neighbourhood, offers = scratch
    changed, width = 0, cover.rows.shape[1]
    for record in range(len(batch.nodes)):
        coming = batch.nodes[min(record + 4, len(batch.nodes) - 1)]
        prefetch(cover.rows, np.int64(coming) * width)
        prefetch(cover.degrees, coming)
        node, degree = batch.nodes[record], batch.starts[record + 1] - batch.starts[record]
        entries = read_rows(cover.rows, prices.unit, batch, record, neighbourhood)
        picks = count = _pick(neighbourhood, entries, votes, offers)
        offers.order[0] = neighbourhood.picked[0]
        nats = math.inf
        if count > 1:
            _price(cover, prices, node, neighbourhood, count, offers)
            draw_lines(neighbourhood, count, degree, entries)
            count, nats = _choose(cover, neighbourhood, padded(degree), count, offers)
        length = row_length(cover.rows, node)
        same = count == length
        for slot in range(count):
            same = same and holds(cover.rows, node, length, offers.order[slot])
        if prices.node_inertia and picks > 1 and not same:
            kept = _nats_as_it_is(cover, node, neighbourhood, padded(degree), picks, offers)
            same = nats < kept + inertia_of_node(prices, degree)
        if count and not same:
            changes.nodes[changed] = node
            changes.links[changed, 0] = changes.links[changed, 1] = 0
            for slot in range(width):
                changes.rows[changed, slot] = offers.order[slot] if slot < count else FREE
            if at_once:
                apply_change(cover, changes, changed)
            changed += 1
    return changed
