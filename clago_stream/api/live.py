"""`LiveClago` and `track`, the Python interface to graphs that change."""

import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import asdict
from datetime import date, timedelta
from os import PathLike, fsdecode
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from clago_stream.api import saved
from clago_stream.api.clago import Clago
from clago_stream.checkpoint.format import Arrays
from clago_stream.errors import InputError
from clago_stream.graph.contacts import Contacts, read_contacts
from clago_stream.graph.frames import frame_contacts
from clago_stream.graph.notes import add_doubts, as_keywords
from clago_stream.graph.objects import as_graph
from clago_stream.live.identity import Event
from clago_stream.live.timekeeper import Timekeeper
from clago_stream.live.tracker import Memberships, Tracker
from clago_stream.live.units import unit_warning
from clago_stream.live.windows import ON_DEMAND, Time, Windows
from clago_stream.model.arrays import prefixed, section
from clago_stream.model.threads import Threads
from clago_stream.records.edit_layout import edits_from, seconds_of
from clago_stream.records.node_table import NodeTable
from clago_stream.settings import LiveSettings, ReadOptions, SearchSettings
from clago_stream.times import has_unit, parse_duration, parse_span

logger = logging.getLogger(__name__)

Duration = float | str | timedelta

_TIME = "time/"  # in front of the timekeeper's arrays


def _length(name: str, given: Duration, parse: Callable[..., float] = parse_duration) -> float:
    return parse(name, given.total_seconds() if isinstance(given, timedelta) else given)


def _lengths(**given: Duration | None) -> dict[str, Any]:
    return {name: _length(name, each) for name, each in given.items() if each is not None}


def _counts_on_seconds(*lengths: Duration | None) -> bool:
    return any(isinstance(each, timedelta) or has_unit(each) for each in lengths)


def _warn(warning: str) -> None:
    logger.warning(as_keywords(warning))


def _members(now: Memberships) -> dict[int, list[Any]]:
    columns = now.gamma.tocsc()
    members = np.split(now.ids[columns.indices], columns.indptr[1:])[:-1]
    return {own: ids.tolist() for own, ids in zip(now.communities.tolist(), members, strict=True)}


class LiveClago:
    """The communities of a graph that changes, under ids that last.

    The parameters are the options of `clago consume --live` with the same names.

    >>> live = LiveClago()
    >>> [event] = live.update([(1, [2, 3, 4]), (2, [1, 3, 4]), {"add": [3, 4]}])
    >>> event["event"], event["to"]
    ('birth', [0])
    >>> _ = live.update([(5, [6, 7, 8]), (6, [5, 7, 8]), {"add": [7, 8]}])
    >>> live.communities_, live.communities_of(7)
    ({0: [1, 2, 3, 4], 1: [5, 6, 7, 8]}, {1: 1.0})
    """

    def __init__(
        self,
        window: Duration | None = None,
        *,
        remember: Duration | None = None,
        half_life: Duration | None = None,
        time_unit: str | None = None,
        resolution: float = SearchSettings.resolution,
        max_memberships: int = SearchSettings.max_memberships,
        seed: int = 0,
        threads: int | None = None,
        weight_scale: str = LiveSettings.weight_scale,
    ) -> None:
        lengths = _lengths(window=window, remember=remember, half_life=half_life)
        self._settings = LiveSettings(
            seed,
            resolution,
            max_memberships,
            settle_every=ON_DEMAND,
            time_unit=time_unit,
            weight_scale=weight_scale,
            **lengths,
        )
        self._threads = SearchSettings(threads=threads).threads
        self._tracker, self._keeper = Tracker(self._settings, Threads(self._threads)), Timekeeper()
        self._may_warn = time_unit is None and _counts_on_seconds(window, remember, half_life)

    def start(self, fitted: Clago, graph: Any, time: float | str | date | None = None) -> Self:
        """Begin again from a fit and its graph. The fit's community numbers become the ids.

        `graph` is anything that `Clago.fit` takes. If edges expire, `time` dates them.
        """
        clock = -math.inf if time is None else seconds_of(time, self._settings.per_second)
        if time is None and self._tracker.graph.expires:
            raise InputError(
                "with a window or half_life, start needs the time of the graph's edges"
            )
        loaded, table, shares = as_graph(graph)[0], NodeTable(), fitted.memberships_
        table.index(fitted.nodes_)
        places = table.find(loaded.ids)
        if places.max() < 0:
            raise InputError("the graph and the fit have no node in common")
        shares = sp.vstack([shares, sp.csr_array((1, shares.shape[1]))], format="csr")[places]
        self._tracker, self._keeper = Tracker(self._settings, Threads(self._threads)), Timekeeper()
        next_id = fitted.summary_.get("next_id", 0)
        self._tracker.start(loaded, shares, clock, next_id)
        return self

    def update(self, records: Iterable[Any]) -> list[Event]:
        """Apply the records in order, bring the communities up to date, and say what happened.

        If one of the records is bad, none is applied. One whose time is far ahead of the others'
        is set aside, with a warning in the log.
        """
        tracker, keeper = self._tracker, self._keeper
        for edits in keeper.admit(tracker.graph, edits_from(records, self._settings.per_second)):
            tracker.apply(edits)
        for edits in keeper.release(tracker.graph):
            tracker.apply(edits)
        if ahead := keeper.take_ahead():
            logger.warning(f"records set aside: {len(ahead):,}. Of the first, {ahead[0].reason}")
        if keeper.held:
            logger.warning(
                f"records held back: {keeper.held:,}. The first is far ahead of the clock, "
                "and later records will show whether its time is right"
            )
        if self._may_warn and (warning := unit_warning(tracker.graph.clock)):
            self._may_warn = False
            _warn(warning)
        return tracker.settle().events

    def communities_of(self, node: int | str) -> dict[int, float]:
        """The node's gamma by community id. Empty if it has no community, or is unknown."""
        _, gamma, communities = self._tracker.memberships([node])
        return dict(zip(communities[gamma.indices].tolist(), gamma.data.tolist(), strict=True))

    @property
    def communities_(self) -> dict[int, list[Any]]:
        """Each community's node ids, by its id."""
        return _members(self._tracker.memberships())

    @property
    def timing_(self) -> dict[str, Any]:
        """The `clock` or None, and how many records were `late` or `ahead`, or are `held`."""
        clock, keeper = self._tracker.graph.clock, self._keeper
        return {
            "clock": clock if clock > -math.inf else None,
            **keeper.counts(),
            "held": keeper.held,
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write the graph and its communities to one file, which later releases open too."""
        facts = {"settings": asdict(self._settings), "threads": self._threads}
        saved.write(
            path, "LiveClago", saved.Saved(facts | {"may_warn": self._may_warn}, self._arrays())
        )

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote. It goes on as the saved one would have."""
        with saved.reading(path, "LiveClago") as (facts, arrays):
            live = cls(threads=facts["threads"])
            live._settings = LiveSettings.restored(facts["settings"])
            live._may_warn = facts["may_warn"]
            live._restore(arrays)
        return live

    def _arrays(self) -> Arrays:
        return self._tracker.to_arrays() | prefixed(_TIME, self._keeper.to_arrays())

    def _restore(self, arrays: Arrays) -> None:
        self._tracker = Tracker.from_arrays(self._settings, Threads(self._threads), arrays)
        self._keeper = Timekeeper()
        self._keeper.restore(section(_TIME, arrays))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_tracker": self._arrays(), "_keeper": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._restore({name: array.copy() for name, array in state["_tracker"].items()})


class Step(NamedTuple):
    """`time` is the step's end: a `datetime` in UTC if the input has dates."""

    time: Time
    communities: dict[int, list[Any]]
    events: list[Event]


def _contacts(given: Any, options: ReadOptions) -> Contacts:
    if isinstance(given, str | bytes | PathLike):
        return read_contacts(fsdecode(given), options)
    for library in ("pandas", "polars"):  # neither is imported unless the caller has
        if isinstance(given, getattr(sys.modules.get(library), "DataFrame", ())):
            return frame_contacts(given, options)
    raise InputError(
        f"track takes a path, or a pandas or polars DataFrame, not {type(given).__name__}"
    )


def track(
    path: Any,
    window: Duration | None = None,
    step: Duration | None = None,
    count_contacts: bool = False,
    *,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | None = None,
    time: str | int | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
    repeats: str | None = None,
    negative: str | None = None,
    bipartite: bool = False,
    remember: Duration | None = None,
    half_life: Duration | None = None,
    time_unit: str | None = None,
    resolution: float = SearchSettings.resolution,
    max_memberships: int = SearchSettings.max_memberships,
    seed: int = 0,
    threads: int | None = None,
    weight_scale: str = LiveSettings.weight_scale,
) -> Iterator[Step]:
    """Slide a window over a file or a data frame of `u v time` rows, as `clago track` does.

    Of several empty steps in a row, only the first is yielded. With `half_life`, the window may be
    left out.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "contacts.txt")
    ...     _ = path.write_text("ann bo 5\\nbo cy 20\\ncy ann 70\\n")
    ...     steps = list(track(path, window="2m", step="1m"))
    >>> [(step.time, step.communities) for step in steps]
    [(60, {0: ['ann', 'bo', 'cy']}), (120, {0: ['ann', 'bo', 'cy']})]
    """
    if step is None or (window is None and half_life is None):
        raise InputError("track needs a step, and a window or a half_life")
    length = None if window is None else _length("window", window, parse_span)
    stride = _length("step", step, parse_span)
    memory = _lengths(remember=remember, half_life=half_life)
    settings = LiveSettings(
        seed, resolution, max_memberships, time_unit=time_unit, weight_scale=weight_scale, **memory
    )
    search = SearchSettings(threads=threads)
    options = ReadOptions(
        None,
        source,
        target,
        weight,
        time,
        repeats=repeats,
        negative=negative,
        bipartite=bipartite,
        time_format=time_format,
        sheet=sheet,
    )
    contacts = _contacts(path, options)
    windows = Windows(contacts, length, stride, count_contacts, settings, repeats)
    if windows.unit_warning and _counts_on_seconds(window, step, remember, half_life):
        _warn(windows.unit_warning)
    for warning in add_doubts(contacts.notes, contacts.ids, None, options):
        _warn(warning)

    def steps() -> Iterator[Step]:  # apart, so that bad input fails at the call
        with closing(windows.follow(settings, search.threads)) as snapshots:
            for now in snapshots:
                yield Step(now.time, _members(now.memberships), now.events)

    return steps()
