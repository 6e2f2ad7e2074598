"""Community ids that last, and the events that begin and end them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.live.events import (
    Change,
    Event,
    Names,
    Seats,
    change,
    concerned,
    described,
    memberships_in,
    weight_inside,
)
from clago_stream.live.memory import JOINED, LEFT, NO_ID, Memory, Standing
from clago_stream.live.repair import Mask
from clago_stream.model.adjacency import Adjacency
from clago_stream.model.arrays import prefixed, section, with_room
from clago_stream.model.batch import Indices, Offsets, Weights
from clago_stream.model.gamma import strongest
from clago_stream.model.refine.cover import (
    FREE,
    Cover,
    cover_of,
    members_of,
    membership_matrix,
    row_lengths,
)

__all__ = ["Event", "Identity", "succession"]

LEAST_COMMON = 0.25  # of the smaller one's members; with fewer, two communities are not the same
RESIZED = 1.25  # growth by this factor since a community's last event is news, and so is shrinking
LEAST_RESIZE = 3  # members: one or two coming and going is no news, however small the community


def _heirs(common: sp.csr_array, before: Offsets, after: Offsets) -> Indices:
    """For each old label, the new one that is the same community, or FREE.

    Each is the other's most alike, by Jaccard's index. In a merge or split that is the larger side.
    """
    pairs = common.tocoo()
    old, new = before[pairs.row], after[pairs.col]
    likeness = pairs.data / np.maximum(old + new - pairs.data, 1)
    likeness[pairs.data < LEAST_COMMON * np.minimum(old, new)] = 0
    alike = sp.csr_array((likeness, (pairs.row, pairs.col)), shape=common.shape)
    alike.eliminate_zeros()
    heirs, forebears = strongest(alike), strongest(alike.T.tocsr())
    heirs[forebears[heirs] != np.arange(len(heirs))] = FREE
    return heirs


def _places(ids: Offsets, among: Offsets) -> Indices:
    """For each id, the label that has it in `among`, or FREE."""
    order = np.argsort(among)
    places = order[np.searchsorted(among, ids, sorter=order).clip(max=len(among) - 1)]
    return np.where((among[places] == ids) & (ids != NO_ID), places, FREE).astype(np.int32)


def _majorities(flows: sp.csr_array, sizes: Offsets, wanted: Mask) -> dict[int, list[int]]:
    """The wanted rows that have over half their size in one column, by that column."""
    groups = defaultdict(list)
    columns = strongest(flows)
    for row in np.flatnonzero(wanted & (2 * flows.max(axis=1).toarray().ravel() > sizes)).tolist():
        groups[int(columns[row])].append(row)
    return groups


class Identity:
    """By label: `ids`, and the sizes at the last settling and at the last event."""

    def __init__(self, cover: Cover, remember: float | None = None) -> None:
        """The cover's communities get their labels as ids."""
        self._memory = None if remember is None else Memory(remember)
        self._held = cover.rows.copy()
        self._nodes = len(cover.rows)
        self._sizes = np.rint(cover.tally.sizes).astype(np.int64)
        self._announced_sizes = self._sizes.copy()
        self.ids = np.where(self._sizes > 0, np.arange(len(self._sizes)), NO_ID)
        self.next_id = len(self.ids)

    def follow(
        self,
        cover: Cover,
        moved: Indices,
        graph: Adjacency,
        degrees: Weights,
        names: Names,
        clock: float,
    ) -> tuple[Indices, list[Event]]:
        """Pass the ids on. Return the nodes whose ids have changed, and the events.

        `degrees` are those of the last settling.
        """
        if self._memory:
            self._memory.advance(clock)
        self._grow(cover)
        moved, old_ids = moved[(self._held[moved] != cover.rows[moved]).any(axis=1)], self.ids
        if not len(moved):
            return moved, []
        changed, changes = self._pass_on(cover, moved, names)
        events = []
        if told := concerned(changes):
            nodes, labels = memberships_in(cover.rows, np.isin(self.ids, told))
            inside = weight_inside(graph, cover.rows, nodes, labels)
            seats = [Seats(nodes, self.ids[labels], inside)]
            if (ended := np.isin(old_ids, np.setdiff1d(told, self.ids[labels]))).any():
                # Their edges may be gone, so the part of a node's degree stands for those inside.
                places, labels = memberships_in(self._held[changed], ended)
                nodes = changed[places]
                parts = degrees[nodes] / row_lengths(self._held[nodes])
                seats.append(Seats(nodes, old_ids[labels], parts))
            events = described(changes, names, *seats)
        self._held[moved] = cover.rows[moved]
        return changed, events

    def keep(self, cover: Cover, labels: Mask) -> None:
        """Go on with the cover's new numbering, in which only these labels are left."""
        self._held, self._nodes = cover.rows.copy(), len(cover.rows)
        self.ids, self._sizes = self.ids[labels], self._sizes[labels]
        self._announced_sizes = self._announced_sizes[labels]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        labels = np.array([self.ids, self._announced_sizes])
        remembered = prefixed("memory/", self._memory.to_arrays()) if self._memory else {}
        return {"labels": labels, "next_id": np.array([self.next_id])} | remembered

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.ids, self._announced_sizes = arrays["labels"].copy()
        self.next_id = int(arrays["next_id"][0])
        if self._memory and (remembered := section("memory/", arrays)):
            self._memory.restore(remembered)

    def _pass_on(self, cover: Cover, moved: Indices, names: Names) -> tuple[Indices, list[Change]]:
        """Give the labels their new ids and sizes. The held rows stay as they were."""
        count, sizes = len(self.ids), np.rint(cover.tally.sizes).astype(np.int64)
        old = Standing(self._held, self.ids, self._sizes)
        before, after = (
            membership_matrix(old.rows[moved], count),
            membership_matrix(cover.rows[moved], count),
        )
        stayed = sizes - after.sum(axis=0)
        heirs = _heirs(before.T @ after + sp.diags_array(stayed), old.sizes, sizes)
        ids = np.full(count, NO_ID)
        ids[heirs[heirs != FREE]] = old.ids[heirs != FREE]
        if self._memory:
            changed = (sizes > 0) & ((stayed < sizes) | (stayed < old.sizes))
            ids = self._memory.reclaim(old, Standing(cover.rows, ids, sizes), changed, names)
            heirs = _places(old.ids, ids)
        if (handed_over := (heirs != np.arange(count)) & (stayed > 0)).any():
            moved = np.union1d(moved, members_of(cover.rows, handed_over))
            before, after = (
                membership_matrix(old.rows[moved], count),
                membership_matrix(cover.rows[moved], count),
            )

        lasting = np.flatnonzero(heirs != FREE)
        succession = sp.csr_array(
            (np.ones(len(lasting)), (lasting, heirs[lasting])), shape=(count, count)
        )
        kept = (before @ succession).multiply(after)
        lost, gained = before - kept @ succession.T, after - kept
        announced = sizes.copy()
        announced[heirs[lasting]] = self._announced_sizes[lasting]
        begun, born = sizes > 0, (sizes > 0) & (ids == NO_ID)
        begun[heirs[lasting]] = False
        ids[born] = self.next_id + np.arange(born.sum())
        self.next_id += int(born.sum())
        self.ids, self._sizes, self._announced_sizes = ids, sizes, announced
        if self._memory:
            for moves, communities, sign in ((lost, old.ids, LEFT), (gained, ids, JOINED)):
                places, labels = moves.nonzero()
                self._memory.note(names(moved[places]), communities[labels], sign)

        ended = (old.sizes > 0) & (heirs == FREE)
        merges = _majorities((lost.T @ after).tocsr(), old.sizes, ended)
        splits = _majorities((gained.T @ lost).tocsr(), sizes, begun)
        changes = self._changes(old.ids, heirs, born, begun & ~born, merges, splits)
        return moved[(lost + gained).sum(axis=1) > 0], changes

    def _grow(self, cover: Cover) -> None:
        self._held = with_room(self._held, len(cover.rows))
        self._held[self._nodes : len(cover.rows)] = FREE
        self._nodes, more = len(cover.rows), len(cover.tally.sizes) - len(self.ids)
        if more:
            self.ids = np.pad(self.ids, (0, more), constant_values=NO_ID)
            self._sizes = np.pad(self._sizes, (0, more))
            self._announced_sizes = np.pad(self._announced_sizes, (0, more))

    def _changes(
        self,
        old_ids: Offsets,
        heirs: Indices,
        born: Mask,
        revived: Mask,
        merges: dict[int, list[int]],
        splits: dict[int, list[int]],
    ) -> list[Change]:
        """`merges` lists the old labels that ended in each new one; `splits`, the reverse."""
        events = []
        for new in np.flatnonzero(revived).tolist():
            pieces = old_ids[merges.get(new, [])].tolist()
            events.append(change("revival", pieces, [int(self.ids[new])]))
        for old, parts in splits.items():
            if len(parts) == 1 and revived[parts[0]] and old in merges.get(parts[0], []):
                continue  # it only took its old id
            parts = parts if heirs[old] == FREE else [int(heirs[old]), *parts]
            events.append(change("split", [int(old_ids[old])], self.ids[parts].tolist()))
        for new, parts in merges.items():
            if revived[new]:
                continue
            target = [int(self.ids[new])]
            events.append(
                change("merge", ([] if born[new] else target) + old_ids[parts].tolist(), target)
            )
        told = concerned(events)
        died = old_ids[(old_ids != NO_ID) & (heirs == FREE) & ~np.isin(old_ids, told)]
        events += [change("death", [each], []) for each in died.tolist()]
        untold = ~np.isin(self.ids, told)
        events += [change("birth", [], [each]) for each in self.ids[born & untold].tolist()]

        now, then = self._sizes, self._announced_sizes
        resized = np.maximum(now, then) >= RESIZED * np.minimum(now, then)
        resized &= untold & (np.abs(now - then) >= LEAST_RESIZE)
        for label in np.flatnonzero(resized).tolist():
            own = int(self.ids[label])
            events.append(change("grow" if now[label] > then[label] else "shrink", [own], [own]))
        then[resized | ~untold] = now[resized | ~untold]
        return events


def succession(
    before: sp.csr_array, ids: Offsets, after: sp.csr_array, next_id: int, names: Names
) -> tuple[Offsets, list[Event], int]:
    """Pass `ids` on from the columns of one result to those of the next, over the same nodes.

    Their values say how central a member is. Return the new columns' ids, the events, and the next
    unused id.
    """
    old, new, weights = before.shape[1], after.shape[1], np.ones(before.shape[0])
    if not old + new:
        return ids, [], next_id
    most = int(max(1, *(np.diff(each.indptr).max(initial=0) for each in (before, after))))
    identity = Identity(cover_of(sp.hstack([before, sp.csr_array(after.shape)]), weights, most))
    identity.ids[:old] = np.where(identity.ids[:old] == NO_ID, NO_ID, ids)
    identity.next_id = next_id
    cover = cover_of(sp.hstack([sp.csr_array(before.shape), after]), weights, most)
    _, changes = identity._pass_on(cover, np.arange(len(weights), dtype=np.int32), names)
    new_ids, told, seats = identity.ids[old:], concerned(changes), []
    for shares, own, wanted in ((after, new_ids, told), (before, ids, np.setdiff1d(told, new_ids))):
        columns = np.flatnonzero(np.isin(own, wanted))
        cells = shares[:, columns].tocoo()
        seats.append(Seats(cells.row, own[columns][cells.col], cells.data))
    return new_ids, described(changes, names, *seats), identity.next_id
