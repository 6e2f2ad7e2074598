"""Compare tracked communities and events with the planted ones."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from clago_stream.evaluate.drift import Frame
from clago_stream.evaluate.measures import compare
from clago_stream.graph.contacts import Contacts
from clago_stream.live.events import Change
from clago_stream.live.tracker import Memberships
from clago_stream.live.windows import Windows
from clago_stream.model.batch import UNWEIGHTED
from clago_stream.model.gamma import strongest
from clago_stream.settings import LiveSettings

PLANTED_KINDS = ("birth", "death", "merge", "split")
LATEST = 2  # steps after which a report no longer counts

_ALIKE = 0.5  # Jaccard's index: above it, a community has one match in a partition


class Comparison(NamedTuple):
    """One step. `names` gives the planted id of each found id that has a match."""

    enmi: float
    names: dict[int, int]
    planted: list[Change]
    found: list[Change]


def compared(frame: Frame, found: Memberships, events: Sequence[Change]) -> Comparison:
    truth = frame.truth.gamma.astype(bool).astype(np.int64)
    cells = found.gamma.tocoo()
    shape = (truth.shape[0], len(found.communities))
    cover = sp.csr_array((np.ones(cells.nnz), (found.ids[cells.row], cells.col)), shape=shape)
    alike = (cover.T @ truth).tocoo()
    alike.data /= cover.sum(axis=0)[alike.row] + truth.sum(axis=0)[alike.col] - alike.data
    alike.data[alike.data <= _ALIKE] = 0
    alike.eliminate_zeros()
    best = strongest(alike.tocsr())
    ours, theirs = found.communities[best >= 0], frame.truth.communities[best[best >= 0]]
    names = dict(zip(ours.tolist(), theirs.tolist(), strict=True))
    kept = [event for event in events if event["event"] in PLANTED_KINDS]
    return Comparison(compare(cover, truth)["enmi"], names, frame.events, kept)


def track_frames(frames: Sequence[Frame]) -> Iterator[Comparison]:
    """Do what `track --window 1 --step 1` does with the generated file."""
    sources, targets = np.concatenate([frame.pairs() for frame in frames]).astype(np.int32).T
    times = np.repeat(np.arange(len(frames), dtype=float), [len(frame.keys) for frame in frames])
    contacts = Contacts(frames[0].truth.ids, sources, targets, times, UNWEIGHTED, {})
    snapshots = Windows(contacts, 1, 1, counting=False).follow(LiveSettings(), None)
    for frame, now in zip(frames, snapshots, strict=True):
        yield compared(frame, now.memberships, now.events)


def renamed(event: Change, before: Mapping[int, int], after: Mapping[int, int]) -> Change:
    """The event under the planted ids, with -1 for a community that matches none."""
    sources = [before.get(each, -1) for each in event["from"]]
    return {"event": event["event"], "from": sources, "to": [after.get(e, -1) for e in event["to"]]}


def _gist(event: Change) -> tuple[str, list[int], list[int]]:
    return event["event"], sorted(event["from"]), sorted(event["to"])


def drift_scores(steps: Sequence[Comparison]) -> dict[str, Any]:
    """A report is real if an event of that kind was planted in just those communities.

    The first step's births are not counted. `ids_kept` is the least, over the steps, of the part
    of the lasting planted communities that are found under the id they had a step earlier.
    """
    waiting: list[tuple[int, Change, dict[int, int]]] = []  # with the names just before it
    real, kept = 0, []
    for number, (before, now) in enumerate(pairwise(steps)):
        waiting = [each for each in waiting if each[0] >= number - LATEST]
        waiting += [(number, event, before.names) for event in now.planted]
        for event in now.found:
            for place, (_, planted, names) in enumerate(waiting):
                if _gist(renamed(event, names, now.names)) == _gist(planted):
                    real += 1
                    del waiting[place]
                    break
        ended = {each for event in now.planted for each in {*event["from"]} - {*event["to"]}}
        lasting = [pair for pair in before.names.items() if pair[1] not in ended]
        kept.append(sum(now.names.get(ours) == it for ours, it in lasting) / max(len(lasting), 1))
    return {
        "enmi": min(step.enmi for step in steps),
        "ids_kept": min(kept),
        "planted": sum(len(step.planted) for step in steps),
        "reported": sum(len(step.found) for step in steps[1:]),
        "real": real,
    }
