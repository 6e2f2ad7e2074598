"""A consumer's validated settings."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from clago_stream.errors import InputError
from clago_stream.settings import LiveSettings, ModelChoices, SearchSettings, whole_number
from clago_stream.times import has_unit, parse_duration
from clago_stream.transport.address import Address

# By output: {"file": PATH} or {"topic": NAME}. One left out goes to a file in the folder.
Places = dict[str, dict[str, str]]


@dataclass(frozen=True)
class Schedule:
    """After this many records or seconds since the last checkpoint, whichever comes first."""

    records: int | None = None
    seconds: float = 30.0  # little to redo after a crash, and a negligible share of the time
    following: bool = False  # it runs until it is stopped; ConsumerSettings sets this

    def __post_init__(self) -> None:
        if self.records is not None:
            whole_number("checkpoint-every", self.records, 1)
        if not self.seconds > 0:
            raise InputError(f"checkpoint-seconds must be more than 0, not {self.seconds:g}")


@dataclass(frozen=True)
class ConsumerSettings:
    """With no topic for `dead_letters`, they go to a file beside the checkpoints."""

    until_end: bool = False
    group: str | None = None
    skip_lost: bool = False
    schedule: Schedule = field(default_factory=Schedule)
    on_error: str = "skip"
    dead_letters: Address | None = None

    def __post_init__(self) -> None:
        if self.on_error not in ("skip", "fail"):
            raise InputError(f"on-error must be skip or fail, not {self.on_error!r}")
        object.__setattr__(self, "schedule", replace(self.schedule, following=not self.until_end))


@dataclass(frozen=True)
class MetricsSettings:
    """Where /metrics and /health are served. With no port they are not."""

    host: str = "127.0.0.1"
    port: int | None = None


@dataclass(frozen=True)
class LiveOptions:
    """What a live consumer is given. None leaves a value to the checkpoint, or to the default."""

    window: str | float | None = None
    remember: str | float | None = None
    half_life: str | float | None = None
    time_unit: str | None = None
    reset_clock: bool | None = None
    settle_every: int | None = None
    resolution: float | None = None
    max_memberships: int | None = None
    weight_scale: str | None = None
    threads: int | None = None
    start_from: Path | None = None
    graph: Path | None = None
    memberships_topic: str | None = None
    memberships_file: Path | None = None
    events_topic: str | None = None
    events_file: Path | None = None

    def check(self, model: ModelChoices) -> None:
        """Not on construction: without --live, some of these may be meant for other commands."""
        if model.k is not None:
            raise InputError(
                "--k cannot go with --live, which finds the number of communities itself"
            )
        if model.method not in (None, "fast"):
            raise InputError(
                f"--method {model.method} cannot go with --live, which uses the fast method"
            )
        if model.summary_size is not None:
            raise InputError("--summary-size cannot go with --live, which keeps every edge")
        if self.start_from is not None and self.graph is None:
            raise InputError("--start-from needs --graph, the graph that the result was made from")
        if self.graph is not None and self.start_from is None:
            raise InputError("--graph needs --start-from, the result of `clago run` on it")
        LiveSettings(**self.given(model))
        SearchSettings(threads=self.threads)
        self.places()

    def given(self, model: ModelChoices) -> dict[str, Any]:
        """The fields of `LiveSettings` that have a value here."""
        values: dict[str, Any] = {
            "resolution": self.resolution,
            "max_memberships": self.max_memberships,
            "weight_scale": self.weight_scale,
            "settle_every": self.settle_every,
            "time_unit": self.time_unit,
            "seed": model.seed,
        }
        for name in ("window", "remember", "half_life"):
            if (length := getattr(self, name)) is not None:
                values[name] = parse_duration(f"--{name.replace('_', '-')}", length)
        return {name: value for name, value in values.items() if value is not None}

    @property
    def counts_on_seconds(self) -> bool:
        """Whether a duration is written with a unit."""
        return any(map(has_unit, (self.window, self.remember, self.half_life)))

    def places(self) -> Places:
        places = {}
        for name, topic, file in (
            ("memberships", self.memberships_topic, self.memberships_file),
            ("events", self.events_topic, self.events_file),
        ):
            if topic is not None and file is not None:
                raise InputError(
                    f"--{name}-topic and --{name}-file are two places: give one of them"
                )
            if topic is not None:
                places[name] = {"topic": topic}
            elif file is not None:
                places[name] = {"file": str(file.absolute())}
        return places
