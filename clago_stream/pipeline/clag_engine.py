"""The CLAG model and its node ids as a consumer's engine, and as `load` returns them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from clago_stream.checkpoint.format import Arrays, Checkpoint
from clago_stream.errors import InputError
from clago_stream.model.batch import Weights
from clago_stream.model.clag import Clag
from clago_stream.pipeline.engine import LIVE, refuse_conflicts
from clago_stream.pipeline.outbox import OpenOutbox, Outbox
from clago_stream.records.decoder import Decoded, Decoder
from clago_stream.records.message import Message
from clago_stream.records.node_table import NodeTable
from clago_stream.settings import ModelChoices, ModelSettings
from clago_stream.transport.source import Source

_MODEL, _NODES = "model/", "nodes/"

logger = logging.getLogger(__name__)


def _section(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


class ClagEngine:
    """Applies the online update to each record."""

    name = "clag"

    def __init__(self, model: Clag, table: NodeTable) -> None:
        self.model = model
        self.table = table
        self.outboxes: Mapping[str, OpenOutbox] = {}
        self._decoder = Decoder(table)

    @classmethod
    def open(cls, checkpoint: Checkpoint | None, folder: Path, choices: ModelChoices) -> Self:
        """Start or resume."""
        if checkpoint is None:
            return cls(Clag(choices.settings()), NodeTable())
        engine = cls.restore(checkpoint, folder)
        refuse_conflicts(asdict(choices), asdict(engine.model.settings), folder)
        return engine

    @classmethod
    def restore(cls, checkpoint: Checkpoint, folder: Path) -> Self:
        metadata, arrays = checkpoint
        if metadata["engine"] == LIVE:
            raise InputError(
                f"the checkpoint in {folder} was made with --live: "
                "give that flag, or use another --checkpoint-dir"
            )
        if metadata["engine"] != cls.name:
            raise InputError(
                f"the checkpoint in {folder} is of engine {metadata['engine']!r}, not {cls.name!r}"
            )
        model = Clag.from_arrays(ModelSettings(**metadata["settings"]), _section(arrays, _MODEL))
        return cls(model, NodeTable.from_arrays(_section(arrays, _NODES)))

    def journal(self, source: Source) -> Source | None:
        """It publishes nothing, so the order of the records may differ after a crash."""
        return None

    def decode(self, messages: Sequence[Message], strict: bool) -> Decoded:
        return self._decoder.decode(messages, strict)

    def decoder_snapshot(self) -> Arrays:
        return {_NODES + name: array for name, array in self.table.to_arrays().items()}

    def apply(self, work: Decoded, outboxes: Mapping[str, Outbox]) -> Mapping[str, int]:
        was_crowded = self.model.is_crowded
        self.model.absorb(work.batch)
        if self.model.is_crowded and not was_crowded:
            logger.warning(
                f"the stream needs more room than --k {self.model.k}: unrelated nodes now share "
                "communities. Start again without --k, or with a larger one"
            )
        return {"self_loops": work.self_loops, "repeats": work.repeats}

    def snapshot(self) -> Arrays:
        return {_MODEL + name: array.copy() for name, array in self.model.to_arrays().items()}

    def describe(self) -> dict[str, Any]:
        total = float(self.model.m.sum())
        figures = {
            "nodes": self.model.node_count,
            "degree_total": int(total) if total.is_integer() else total,
            "communities": int(np.count_nonzero(self.model.m)),
        }
        return {"settings": asdict(self.model.settings), "figures": figures}


class State:
    """A checkpoint's parameters. `p`, `m` and `nodes` are public; the rest is internal."""

    def __init__(self, checkpoint: Checkpoint, folder: Path) -> None:
        engine = ClagEngine.restore(checkpoint, folder)
        self.model = engine.model
        self.table = engine.table
        self.bookmark: dict[str, Any] = checkpoint.metadata["bookmark"]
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
