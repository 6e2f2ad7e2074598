"""Messages and progress bars, all on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up for each line, since a progress bar replaces it while it is shown."""

    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        print(level + record.getMessage(), file=sys.stderr, flush=True)


def start_logging() -> None:
    logger = logging.getLogger("clago_stream")
    logger.setLevel(logging.INFO)
    logger.handlers = [_StandardError()]


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, int | None], None]]:
    """Yield `report(done, total)`, which moves a bar on a terminal. The total may be unknown."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
