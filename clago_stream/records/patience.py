"""Waiting, without limit, for a service that decoding needs."""

import logging
import time

from clago_stream.errors import Unavailable

FIRST_PAUSE_SECONDS, LAST_PAUSE_SECONDS = 0.1, 5.0

logger = logging.getLogger(__name__)


class Patience:
    """Backs off, and tells the user once. Any thread may read `problem`."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self._pause, self._next_try = FIRST_PAUSE_SECONDS, 0.0

    def is_due(self) -> bool:
        return self.problem is None or time.monotonic() >= self._next_try

    def failed(self, error: Unavailable) -> None:
        if self.problem is None:
            logger.warning(f"{error}: waiting for it")
        self.problem, self._next_try = str(error), time.monotonic() + self._pause
        self._pause = min(2 * self._pause, LAST_PAUSE_SECONDS)

    def succeeded(self) -> None:
        if self.problem is not None:
            logger.info("The schema registry answers again.")
        self.problem, self._pause = None, FIRST_PAUSE_SECONDS
