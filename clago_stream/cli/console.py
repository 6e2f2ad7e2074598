"""Messages and progress, all on standard error, as plain lines or as JSON."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from clago_stream.errors import InputError
from clago_stream.model.compiling import watching

PROGRESS_SECONDS = 10.0  # short commands stay quiet, and a day's log stays under a megabyte

Report = Callable[[int, int | None], None]

logger = logging.getLogger(__name__)


def _plain(record: logging.LogRecord) -> str:
    level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
    return level + record.getMessage()


def _json(record: logging.LogRecord) -> str:
    line = {
        "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
        "level": record.levelname.lower(),
        "message": record.getMessage().strip(),
        **getattr(record, "figures", {}),
    }
    if record.exc_info:
        line["traceback"] = logging.Formatter().formatException(record.exc_info)
    return json.dumps(line)


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up for each line, since a progress bar replaces it while it is shown."""

    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        print(_json(record) if self.as_json else _plain(record), file=sys.stderr, flush=True)


_handler = _StandardError()


def start_logging() -> None:
    package = logging.getLogger("clago_stream")
    package.setLevel(logging.INFO)
    package.handlers = [_handler]


def set_log_format(name: str) -> str:
    if name not in ("plain", "json"):
        raise InputError(f"log-format must be plain or json, not {name!r}")
    _handler.as_json = name == "json"
    return name


def logs_json() -> bool:
    return _handler.as_json


class _ProgressLines:
    """Logs a line now and then, for as long as work is being done."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._last: tuple[float, int] | None = None
        self._kernels, self._said = 0, time.monotonic()

    def on_compiling(self, is_compiling: bool) -> None:
        """A rate over time spent compiling would mean nothing, so the count starts again."""
        self._last, self._kernels = None, self._kernels + (not is_compiling)
        if is_compiling and time.monotonic() - self._said >= PROGRESS_SECONDS:
            self._said = time.monotonic()
            logger.info(f"Compiling kernels: {self._kernels} are ready.")

    def __call__(self, done: int, total: int | None) -> None:
        now = time.monotonic()
        if self._last is None or done < self._last[1]:  # a resumed count does not start at 0
            self._last = now, done
            return
        then, done_then = self._last
        if now - then < PROGRESS_SECONDS:
            return
        self._last = now, done
        rate = round((done - done_then) / (now - then), 1)
        out_of = "" if total is None else f" of {total:,}"
        logger.info(
            f"{self._title}: {done:,}{out_of} ({rate:,.0f} a second)",
            extra={"figures": {"done": done, "total": total, "rate": rate}},
        )


@contextmanager
def progress(title: str) -> Iterator[Report]:
    """Yield `report(done, total)`, which moves a bar or logs lines. The total may be unknown."""
    if logs_json() or not sys.stderr.isatty():
        lines = _ProgressLines(title)
        with watching(lines.on_compiling):
            yield lines
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None)
        titles = {True: "Compiling kernels", False: title}
        with watching(lambda is_compiling: bar.update(task, description=titles[is_compiling])):
            yield lambda done, total: bar.update(task, completed=done, total=total)
