"""Community ids that last, and the events that begin and end them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.live.repair import Mask, members_of
from clago_stream.model.arrays import with_room
from clago_stream.model.batch import Indices, Offsets
from clago_stream.model.gamma import strongest
from clago_stream.model.refine.cover import FREE, Cover, cover_of, row_lengths

Event = TypedDict("Event", {"event": str, "from": list[int], "to": list[int]})

NO_ID = -1
LEAST_COMMON = 0.25  # of the smaller one's members; with fewer, two communities are not the same
RESIZED = 1.25  # growth by this factor since a community's last event is news, and so is shrinking
LEAST_RESIZE = 3  # members: one or two coming and going is no news, however small the community


def _event(kind: str, sources: list[int], targets: list[int]) -> Event:
    return {"event": kind, "from": sources, "to": targets}


def _matrix(rows: Indices, count: int) -> sp.csr_array:
    labels, starts = rows[rows != FREE], np.append(0, np.cumsum(row_lengths(rows)))
    return sp.csr_array((np.ones(len(labels)), labels, starts), shape=(len(rows), count))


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


def _majorities(flows: sp.csr_array, sizes: Offsets, wanted: Mask) -> dict[int, list[int]]:
    """The wanted rows that have over half their size in one column, by that column."""
    groups = defaultdict(list)
    columns = strongest(flows)
    for row in np.flatnonzero(wanted & (2 * flows.max(axis=1).toarray().ravel() > sizes)).tolist():
        groups[int(columns[row])].append(row)
    return groups


class Identity:
    """By label: `ids`, and the sizes at the last settling and at the last event."""

    def __init__(self, cover: Cover) -> None:
        """The cover's communities get their labels as ids."""
        self._held = cover.rows.copy()
        self._nodes = len(cover.rows)
        self._sizes = np.rint(cover.tally.sizes).astype(np.int64)
        self._announced_sizes = self._sizes.copy()
        self.ids = np.where(self._sizes > 0, np.arange(len(self._sizes)), NO_ID)
        self.next_id = len(self.ids)

    def follow(self, cover: Cover, moved: Indices) -> tuple[Indices, list[Event]]:
        """Pass the ids on. Return the nodes whose ids have changed, and the events."""
        self._grow(cover)
        moved = moved[(self._held[moved] != cover.rows[moved]).any(axis=1)]
        if not len(moved):
            return moved, []
        count, sizes = len(self.ids), np.rint(cover.tally.sizes).astype(np.int64)
        before, after = _matrix(self._held[moved], count), _matrix(cover.rows[moved], count)
        stayed = sizes - after.sum(axis=0)
        heirs = _heirs(before.T @ after + sp.diags_array(stayed), self._sizes, sizes)
        if (handed_over := (heirs != np.arange(count)) & (stayed > 0)).any():
            moved = np.union1d(moved, members_of(cover.rows, handed_over))
            before, after = _matrix(self._held[moved], count), _matrix(cover.rows[moved], count)

        lasting = np.flatnonzero(heirs != FREE)
        succession = sp.csr_array(
            (np.ones(len(lasting)), (lasting, heirs[lasting])), shape=(count, count)
        )
        kept = (before @ succession).multiply(after)
        lost, gained = before - kept @ succession.T, after - kept
        old_ids, old_sizes, old_announced = self.ids, self._sizes, self._announced_sizes
        self.ids, self._sizes, self._announced_sizes = np.full(count, NO_ID), sizes, sizes.copy()
        self.ids[heirs[lasting]] = old_ids[lasting]
        self._announced_sizes[heirs[lasting]] = old_announced[lasting]
        born, ended = (sizes > 0) & (self.ids == NO_ID), (old_sizes > 0) & (heirs == FREE)
        self.ids[born] = self.next_id + np.arange(born.sum())
        self.next_id += int(born.sum())
        self._held[moved] = cover.rows[moved]

        merges = _majorities((lost.T @ after).tocsr(), old_sizes, ended)
        splits = _majorities((gained.T @ lost).tocsr(), sizes, born)
        events = self._events(old_ids, heirs, born, merges, splits)
        return moved[(lost + gained).sum(axis=1) > 0], events

    def keep(self, cover: Cover, labels: Mask) -> None:
        """Go on with the cover's new numbering, in which only these labels are left."""
        self._held, self._nodes = cover.rows.copy(), len(cover.rows)
        self.ids, self._sizes = self.ids[labels], self._sizes[labels]
        self._announced_sizes = self._announced_sizes[labels]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        labels = np.array([self.ids, self._announced_sizes])
        return {"labels": labels, "next_id": np.array([self.next_id])}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.ids, self._announced_sizes = arrays["labels"].copy()
        self.next_id = int(arrays["next_id"][0])

    def _grow(self, cover: Cover) -> None:
        self._held = with_room(self._held, len(cover.rows))
        self._held[self._nodes : len(cover.rows)] = FREE
        self._nodes, more = len(cover.rows), len(cover.tally.sizes) - len(self.ids)
        if more:
            self.ids = np.pad(self.ids, (0, more), constant_values=NO_ID)
            self._sizes = np.pad(self._sizes, (0, more))
            self._announced_sizes = np.pad(self._announced_sizes, (0, more))

    def _events(
        self,
        old_ids: Offsets,
        heirs: Indices,
        born: Mask,
        merges: dict[int, list[int]],
        splits: dict[int, list[int]],
    ) -> list[Event]:
        """`merges` lists the old labels that ended in each new one; `splits`, the reverse."""
        events = []
        for old, parts in splits.items():
            parts = parts if heirs[old] == FREE else [int(heirs[old]), *parts]
            events.append(_event("split", [int(old_ids[old])], self.ids[parts].tolist()))
        for new, parts in merges.items():
            target = [int(self.ids[new])]
            events.append(
                _event("merge", ([] if born[new] else target) + old_ids[parts].tolist(), target)
            )
        told = [each for event in events for each in (*event["from"], *event["to"])]
        died = old_ids[(old_ids != NO_ID) & (heirs == FREE) & ~np.isin(old_ids, told)]
        events += [_event("death", [each], []) for each in died.tolist()]
        untold = ~np.isin(self.ids, told)
        events += [_event("birth", [], [each]) for each in self.ids[born & untold].tolist()]

        now, then = self._sizes, self._announced_sizes
        resized = np.maximum(now, then) >= RESIZED * np.minimum(now, then)
        resized &= untold & (np.abs(now - then) >= LEAST_RESIZE)
        for label in np.flatnonzero(resized).tolist():
            own = int(self.ids[label])
            events.append(_event("grow" if now[label] > then[label] else "shrink", [own], [own]))
        then[resized | ~untold] = now[resized | ~untold]
        return events


def succession(
    before: sp.csr_array, ids: Offsets, after: sp.csr_array, next_id: int
) -> tuple[Offsets, list[Event], int]:
    """Pass `ids` on from the columns of one result to those of the next, over the same nodes.

    Return the new columns' ids, the events, and the next unused id.
    """
    old, new, weights = before.shape[1], after.shape[1], np.ones(before.shape[0])
    if not old + new:
        return ids, [], next_id
    most = int(max(1, *(np.diff(each.indptr).max(initial=0) for each in (before, after))))
    identity = Identity(cover_of(sp.hstack([before, sp.csr_array(after.shape)]), weights, most))
    identity.ids[:old], identity.next_id = ids, next_id
    cover = cover_of(sp.hstack([sp.csr_array(before.shape), after]), weights, most)
    _, events = identity.follow(cover, np.arange(len(weights), dtype=np.int32))
    return identity.ids[old:], events, identity.next_id
