"""When a consumer writes checkpoints."""

from dataclasses import dataclass

from clago_stream.errors import InputError
from clago_stream.settings import whole_number


@dataclass(frozen=True)
class Schedule:
    """After this many records or seconds since the last checkpoint, whichever comes first."""

    records: int | None = None
    seconds: float = 30.0  # little to redo after a crash, and a negligible share of the time

    def __post_init__(self) -> None:
        if self.records is not None:
            whole_number("checkpoint-every", self.records, 1)
        if not self.seconds > 0:
            raise InputError(f"checkpoint-seconds must be more than 0, not {self.seconds:g}")
