"""What lets a writer wait for its brokers without limit: a way out, and a way to say why."""

from collections.abc import Callable
from dataclasses import dataclass, field

from clago_stream.errors import ClagoError


class AbandonedError(ClagoError):
    """The follower was told to stop while a writer was kept waiting."""


@dataclass
class Follower:
    """A command that runs until it is stopped. Each of its writers adds itself to `checks`."""

    should_stop: Callable[[], bool]
    checks: list[Callable[[], str | None]] = field(default_factory=list)

    def problem(self) -> str | None:
        """Why some output cannot be written just now. For any thread."""
        return next(filter(None, (check() for check in self.checks)), None)
