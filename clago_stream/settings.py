"""Validated settings, shared by the commands and the Python interface."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

from clago_stream.errors import InputError

METHODS = ("fast", "paper")
FORMATS = (
    "edges", "adjlist", "mtx", "metis", "pajek", "gml", "graphml", "parquet", "jsonl", "npz",
    "matrix", "sif", "dl", "gexf", "json", "xlsx",
)  # fmt: skip
EXPORTS = {"parquet": "memberships.parquet", "graphml": "communities.graphml"}
TIME_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # in a second
NO_WEIGHTS = "none"
WEIGHT_SCALES = ("auto", "raw", "log")
SPREADSHEET = "spreadsheet"  # as a time format: days since 1900
MAX_COMMUNITIES = 2**31 - 2  # community numbers are 32-bit
MAX_MEMBERSHIPS = 256
MAX_RESOLUTION = 1000
SUMMARY_SIZE = 40  # neighbours: the most that keep a checkpoint within 256 bytes a node
MAX_SUMMARY_SIZE = 4096  # 16 kB a node; for more, let `finalize` read the edges


def check_time_unit(unit: str | None) -> None:
    if unit not in (None, *TIME_UNITS):
        raise InputError(f"time-unit must be one of {', '.join(TIME_UNITS)}, not {unit!r}")


def whole_number(name: str, value: object, least: int, most: int = 2**63 - 1) -> int:
    """Return `value` as an int, or say which setting is wrong."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most}, not {value!r}")
    return int(value)


@dataclass(frozen=True)
class ModelSettings:
    """What the online update depends on. A checkpoint stores these."""

    k: int | None = None
    method: str = "fast"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method must be 'fast' or 'paper', not {self.method!r}")
        if self.k is not None:
            object.__setattr__(self, "k", whole_number("k", self.k, 1, MAX_COMMUNITIES))
        elif self.method == "paper":
            raise InputError("method 'paper' needs k, the number of communities (--k)")
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))


def summary_size(given: int | None, model: ModelSettings) -> int:
    """The neighbours that a stream keeps for each node. With 0 it keeps only CLAG's counts."""
    if given is None:
        return 0 if model.method == "paper" else SUMMARY_SIZE
    size = whole_number("summary-size", given, 0, MAX_SUMMARY_SIZE)
    if size and model.method == "paper":
        raise InputError("method 'paper' keeps no summaries: leave out --summary-size")
    return size


@dataclass(frozen=True)
class ModelChoices:
    """What a stream's model is given. None leaves a value to the checkpoint, or to the default."""

    k: int | None = None
    method: str | None = None
    seed: int | None = None
    summary_size: int | None = None

    def settings(self) -> ModelSettings:
        method = ModelSettings.method if self.method is None else self.method
        return ModelSettings(self.k, method, self.seed or 0)


@dataclass(frozen=True)
class ResultSettings:
    """How memberships are drawn from a fitted model. None leaves the choice to the method."""

    alpha: float | None = None
    min_size: int | None = None
    disjoint: bool = False
    level: int | None = None
    n_communities: int | None = None

    def __post_init__(self) -> None:
        if self.level is not None:
            object.__setattr__(self, "level", whole_number("level", self.level, 0))
        if self.n_communities is not None:
            count = whole_number("communities", self.n_communities, 1, MAX_COMMUNITIES)
            object.__setattr__(self, "n_communities", count)
            if self.level is not None:
                raise InputError("--communities and --level both set the number: give one of them")
        if self.alpha is not None and not (isinstance(self.alpha, Real) and 0 <= self.alpha <= 1):
            raise InputError(f"alpha must be between 0 and 1, not {self.alpha!r}")
        if self.min_size is not None:
            object.__setattr__(self, "min_size", whole_number("min-size", self.min_size, 0))

    @property
    def least_members(self) -> int:
        """A community that is the main one of this many nodes is sure to be in the result."""
        return self.min_size or int(bool(self.alpha or self.disjoint))


@dataclass(frozen=True)
class OutputSettings:
    """Which further files a result gets, and whether its CSV files leave formulas unguarded."""

    exports: tuple[str, ...] = ()
    exact_ids: bool = False

    def __post_init__(self) -> None:
        for name in self.exports:
            if name not in EXPORTS:
                raise InputError(f"export must be {' or '.join(EXPORTS)}, not {name!r}")


@dataclass(frozen=True)
class SearchSettings:
    """How hard to work on a graph that can be read again. None leaves the choice to the method."""

    passes: int | None = None
    restarts: int | None = None
    resolution: float = 1.0
    max_memberships: int = 16  # a row of that many fills one cache line
    threads: int | None = None
    weight_scale: str | None = None

    def __post_init__(self) -> None:
        if self.weight_scale not in (None, *WEIGHT_SCALES):
            raise InputError(f"weight-scale must be auto, raw or log, not {self.weight_scale!r}")
        for name in ("passes", "restarts", "threads"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        most = whole_number("max-memberships", self.max_memberships, 1, MAX_MEMBERSHIPS)
        object.__setattr__(self, "max_memberships", most)
        if not (isinstance(self.resolution, Real) and 0 < float(self.resolution) <= MAX_RESOLUTION):
            raise InputError(
                f"resolution must be above 0 and at most {MAX_RESOLUTION}, not {self.resolution!r}"
            )
        object.__setattr__(self, "resolution", float(self.resolution))


@dataclass(frozen=True)
class FitSettings:
    """All that a whole fit's result depends on, beside its graph."""

    model: ModelSettings = ModelSettings()
    search: SearchSettings = SearchSettings()
    result: ResultSettings = ResultSettings()

    def __post_init__(self) -> None:
        count, most = self.result.n_communities, self.model.k
        if count is not None and self.model.method == "paper":
            raise InputError("method 'paper' has no --communities: its --k sets their number")
        if count is not None and most is not None and count > most:
            raise InputError(f"--communities {count} is more than --k {most} allows")


@dataclass(frozen=True)
class StorageSettings:
    """Where a fit keeps the edges, if not in memory, and where it saves its passes.

    `scheduler` is a Dask address or client.
    """

    spill_dir: Path | None = None
    scheduler: Any = None
    resume_dir: Path | None = None

    def __post_init__(self) -> None:
        if self.spill_dir is not None and self.scheduler is not None:
            raise InputError("--spill-dir and --scheduler both keep the edges: give one of them")

    def check(self, settings: FitSettings) -> None:
        """Refuse before a long read what only a refinement, or only memory, allows."""
        elsewhere = self.spill_dir is not None or self.scheduler is not None
        if settings.model.method == "paper" and (elsewhere or self.resume_dir is not None):
            raise InputError("method 'paper' runs in memory and in one go: use method 'fast'")
        if settings.search.passes and elsewhere:
            raise InputError("--passes needs the graph in memory: leave it out")


@dataclass(frozen=True)
class LiveSettings:
    """What live clustering depends on. A checkpoint stores these.

    `window`, `remember` and `half_life` are in the unit of the clock. With a window, a node
    leaves with its last edge.
    `settle_every` is in records; None settles whenever half the graph has changed.
    """

    seed: int = 0
    resolution: float = SearchSettings.resolution
    max_memberships: int = SearchSettings.max_memberships
    window: float | None = None
    settle_every: int | None = None
    remember: float | None = None
    half_life: float | None = None
    time_unit: str | None = None
    weight_scale: str = "auto"

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Self:
        """What was saved before there was a weight scale goes on with raw weights."""
        return cls(**{"weight_scale": "raw", **saved})

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        SearchSettings(weight_scale=self.weight_scale)
        search = SearchSettings(resolution=self.resolution, max_memberships=self.max_memberships)
        object.__setattr__(self, "resolution", search.resolution)
        object.__setattr__(self, "max_memberships", search.max_memberships)
        for name in ("window", "remember", "half_life"):
            length = getattr(self, name)
            if length is not None and not (isinstance(length, Real) and float(length) > 0):
                raise InputError(f"{name.replace('_', '-')} must be more than 0, not {length!r}")
        check_time_unit(self.time_unit)
        if self.settle_every is not None:
            every = whole_number("settle-every", self.settle_every, 1)
            object.__setattr__(self, "settle_every", every)

    @property
    def per_second(self) -> int:
        """What a time that is a number is divided by."""
        return TIME_UNITS[self.time_unit or "s"]


@dataclass(frozen=True)
class ReadOptions:
    """How to read a graph file. None leaves the choice to detection.

    A column is given by its name, or by its number counted from 1. `weight="none"` reads none.
    """

    format: str | None = None
    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | None = None
    time: str | int | None = None
    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    repeats: str | None = None
    negative: str | None = None
    bipartite: bool = False
    time_format: str | None = None
    time_unit: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.repeats not in (None, "max", "sum", "count"):
            raise InputError(f"repeats must be max, sum or count, not {self.repeats!r}")
        if self.negative not in (None, "refuse", "drop"):
            raise InputError(f"negative must be refuse or drop, not {self.negative!r}")
        if self.time_format not in (None, SPREADSHEET) and "%" not in str(self.time_format):
            raise InputError(
                f"time-format must be {SPREADSHEET}, or strptime's codes as in '%d/%m/%Y %H:%M', "
                f"not {self.time_format!r}"
            )
        check_time_unit(self.time_unit)
        if self.format in ("csv", "tsv"):
            object.__setattr__(self, "format", "edges")
        if self.format not in (None, *FORMATS):
            raise InputError(f"format must be one of {', '.join(FORMATS)}, not {self.format!r}")
        if self.delimiter is not None:
            mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter, self.delimiter)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
                raise InputError(f"delimiter must be tab, space or one ASCII sign, not {mark!r}")
            object.__setattr__(self, "delimiter", mark)
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise InputError(f"encoding {self.encoding!r} is not known: try cp1252") from None

    @property
    def unweighted(self) -> bool:
        return isinstance(self.weight, str) and self.weight.lower() == NO_WEIGHTS

    @property
    def adds_repeats(self) -> bool:
        return self.repeats in ("sum", "count")


DETECT = ReadOptions()
