"""The CLAG model and its node ids as a consumer's engine, and as `load` returns them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from clago_stream.checkpoint.format import Arrays, Checkpoint
from clago_stream.errors import InputError
from clago_stream.fit.streamed import Learner, Snapshot
from clago_stream.model.batch import Weights
from clago_stream.model.clag import Clag
from clago_stream.model.summaries import Arrivals
from clago_stream.pipeline.engine import LIVE, Applied, open_reader, reader_arrays, refuse_conflicts
from clago_stream.pipeline.outbox import OpenOutbox, Outbox
from clago_stream.records.decoder import Decoded, Decoder, Rejected, record_stamps
from clago_stream.records.message import Message
from clago_stream.records.message_reader import MessageReader
from clago_stream.records.node_table import NodeTable
from clago_stream.records.records import Integers
from clago_stream.records.settings import USUAL, MessageSettings
from clago_stream.settings import ModelChoices, summary_size
from clago_stream.transport.source import Source

logger = logging.getLogger(__name__)


def _restore(checkpoint: Checkpoint, folder: Path) -> Snapshot:
    engine = checkpoint.metadata["engine"]
    if engine == LIVE:
        raise InputError(
            f"the checkpoint in {folder} was made with --live: "
            "give that flag, or use another --checkpoint-dir"
        )
    if engine != ClagEngine.name:
        raise InputError(
            f"the checkpoint in {folder} is of engine {engine!r}, not {ClagEngine.name!r}"
        )
    return Snapshot.restore(checkpoint.metadata["settings"], checkpoint.arrays)


class Sampled(NamedTuple):
    """Decoded records, with their summaries chosen."""

    decoded: Decoded
    arrivals: Arrivals | None

    @property
    def record_counts(self) -> Integers:
        return self.decoded.record_counts

    @property
    def rejected(self) -> Sequence[Rejected]:
        return self.decoded.rejected


class ClagEngine:
    """Applies the online update to each record, and replaces its node's summary."""

    name = "clag"

    def __init__(self, learner: Learner, reader: MessageReader) -> None:
        self.model = learner.model
        self.outboxes: Mapping[str, OpenOutbox] = {}
        self._learner = learner
        self._decoder = Decoder(learner.table, reader, with_edges=learner.summary_size > 0)

    @classmethod
    def open(
        cls,
        checkpoint: Checkpoint | None,
        folder: Path,
        choices: ModelChoices,
        messages: MessageSettings = USUAL,
    ) -> Self:
        """Start or resume. Summaries may grow on resuming, and fill as records come."""
        reader = open_reader(messages, checkpoint, live=False)
        if checkpoint is None:
            settings = choices.settings()
            size = summary_size(choices.summary_size, settings)
            return cls(Learner.new(Clag(settings), NodeTable(), size), reader)
        saved, given = _restore(checkpoint, folder), asdict(choices)
        if choices.summary_size is None:
            size = checkpoint.metadata["settings"].get("summary_size")  # format 1 has none
        elif (size := choices.summary_size) > saved.summary_size:
            given["summary_size"] = None
        size = summary_size(size, saved.model.settings)
        refuse_conflicts(
            given, asdict(saved.model.settings) | {"summary_size": saved.summary_size}, folder
        )
        return cls(Learner(saved, size), reader)

    def journal(self, source: Source) -> Source | None:
        """It publishes nothing, so the order of the records may differ after a crash."""
        return None

    def decode(self, messages: Sequence[Message], strict: bool) -> Sampled:
        decoded = self._decoder.decode(messages, strict)
        stamps = record_stamps(messages, decoded.record_counts)
        return Sampled(decoded, self._learner.sample(decoded.batch, stamps, decoded.is_edge))

    def decoder_snapshot(self) -> Arrays:
        return self._learner.table_arrays() | reader_arrays(self._decoder.reader)

    def apply(self, work: Sampled, outboxes: Mapping[str, Outbox]) -> Applied:
        was_crowded = self.model.is_crowded
        self._learner.absorb(work.decoded.batch, work.arrivals)
        if self.model.is_crowded and not was_crowded:
            logger.warning(
                f"the stream needs more room than --k {self.model.k}: unrelated nodes now share "
                "communities. Start again without --k, or with a larger one"
            )
        return Applied({"self_loops": work.decoded.self_loops, "repeats": work.decoded.repeats})

    def snapshot(self) -> Arrays:
        return self._learner.model_arrays()

    def describe(self) -> dict[str, Any]:
        total = float(self.model.m.sum())
        figures = {
            "nodes": self.model.node_count,
            "degree_total": int(total) if total.is_integer() else total,
            "communities": int(np.count_nonzero(self.model.m)),
        }
        settings = asdict(self.model.settings) | {"summary_size": self._learner.summary_size}
        return {
            "settings": settings,
            "figures": figures,
            "messages": self._decoder.reader.settings.saved(),
        }


class State:
    """A checkpoint's parameters. `p`, `m` and `nodes` are public; the rest is internal."""

    def __init__(self, checkpoint: Checkpoint, folder: Path) -> None:
        self.snapshot = _restore(checkpoint, folder)
        self.model, self.table = self.snapshot.model, self.snapshot.table
        self.bookmark: dict[str, Any] = checkpoint.metadata["bookmark"]
        self.messages: dict[str, str] = checkpoint.metadata.get("messages", {})
        self.counters: dict[str, int] = checkpoint.metadata["counters"]

    @cached_property
    def p(self) -> sp.csr_array:
        """The probability measures p_j: a row for each community, a column for each node."""
        return self.model.p()

    @property
    def m(self) -> Weights:
        """m_j: the total degree of the records that each community has taken."""
        return self.model.m

    @cached_property
    def nodes(self) -> list[int | str]:
        """The id of each column of `p`."""
        return list(self.table.ids().tolist())
