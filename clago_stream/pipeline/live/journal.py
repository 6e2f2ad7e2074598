"""A source that gives the same messages and ticks, in the same order, after a crash."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from clago_stream.checkpoint.folder import KEPT
from clago_stream.pipeline.live.journal_files import Entry, Positions, Segments, covers
from clago_stream.pipeline.live.ticks import TICKS, Ticker
from clago_stream.records.message import Message
from clago_stream.transport.source import Source

logger = logging.getLogger(__name__)

FOLDER_NAME = "journal"
# In a bookmark: the journal's positions at that checkpoint, and at those that are kept beside it.
_KEY = "journal"


def _after(messages: Iterable[Message]) -> Positions:
    return {str(message.partition): message.next_offset for message in messages}


def _inner(bookmark: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in bookmark.items() if name != _KEY}


class Journal:
    """Whatever depends on timing is on the disk before anything can act on it.

    That is the ticks, the arrival times, and the way the partitions interleave.
    """

    def __init__(self, source: Source, ticker: Ticker, folder: Path) -> None:
        self.name = source.name
        self._source = source
        self._ticker = ticker
        self._segments = Segments(folder / FOLDER_NAME)
        self._saved: list[Positions] = []  # newest first
        self._written: Positions = {}
        self._replay: Iterator[list[Message]] = iter(())
        self._replayed_next: list[Message] | None = None
        self._last: dict[int, Message] = {}  # of those that the source gave in this run

    @property
    def connected(self) -> bool:
        return self._source.connected

    @property
    def problem(self) -> str | None:
        return self._source.problem

    def seek(self, bookmark: Mapping[str, Any] | None) -> None:
        """For one call, before the first poll."""
        segments = self._segments
        if bookmark is None:
            self._source.seek(None)
            segments.clear()  # a consumer saves a checkpoint first, so this was another's
            return
        self._saved = list(bookmark[_KEY])
        positions = self._saved[0]
        segments.survey()
        joins_on = covers(positions, segments.start)
        is_ahead, cut_ahead = not covers(positions, segments.end), {}
        if joins_on and is_ahead and segments.bookmark:
            cut_ahead = self._seek_source(segments.bookmark)  # refuses a stream that has changed
        if cut := self._seek_source(_inner(bookmark)):
            positions = positions | cut
            self._saved = [positions]
        if cut or cut_ahead or not joins_on:
            if is_ahead or not joins_on:
                fault = (
                    "holds lost messages" if joins_on else "does not reach back to this checkpoint"
                )
                logger.warning(
                    f"{segments.folder} {fault} and is discarded: "
                    "a repeated seq may hold another entry"
                )
            segments.clear()
        ends = segments.end
        self._written = positions | {p: max(ends[p], positions.get(p, 0)) for p in ends}
        self._replay = segments.beyond(positions)
        self._replayed_next = next(self._replay, None)

    def stop_at(self, bookmark: Mapping[str, Any] | None) -> None:
        self._source.stop_at(bookmark)
        self._ticker.following = False

    def poll(self, timeout: float) -> list[Message]:
        if messages := self._replayed_next:
            self._replayed_next = next(self._replay, None)
        elif not (messages := self._poll_source(timeout)):
            return []
        self._ticker.note(messages)
        return messages

    def finished(self) -> bool:
        return not (self._replayed_next or self._ticker.owed) and self._source.finished()

    def bookmark(self, last_applied: Mapping[int, Message]) -> dict[str, Any]:
        positions = (self._saved[0] if self._saved else {}) | _after(last_applied.values())
        if [positions] != self._saved[:1]:
            self._saved = [positions, *self._saved][:KEPT]
            self._segments.close()
        messages = {p: message for p, message in last_applied.items() if p != TICKS}
        return self._source.bookmark(messages) | {_KEY: self._saved}

    def commit(self, bookmark: Mapping[str, Any]) -> None:
        self._segments.prune(bookmark[_KEY][-1])
        self._source.commit(_inner(bookmark))

    def lag(self) -> int | None:
        return self._source.lag()

    def close(self) -> None:
        """The source is its opener's to close."""
        self._segments.close()

    def _seek_source(self, bookmark: Mapping[str, Any]) -> Positions:
        """Return the positions that went back, since the stream was truncated."""
        self._source.seek(bookmark)
        reached = self._source.bookmark({})["positions"]
        return {p: reached[p] for p, at in bookmark["positions"].items() if reached[p] < at}

    def _poll_source(self, timeout: float) -> list[Message]:
        polled = self._ticker.poll(self._source, timeout, self._written.get(str(TICKS), 0))
        written = {int(partition): offset for partition, offset in self._written.items()}
        messages = [each for each in polled if each.offset >= written.get(each.partition, 0)]
        if messages:
            last, bookmark = {message.partition: message for message in messages}, None
            if TICKS not in last:
                self._last |= last
                bookmark = self._source.bookmark(self._last)
            after = self._written | _after(last.values())
            self._segments.append(Entry(self._written, after, bookmark, messages))
            self._written = after
        return messages
