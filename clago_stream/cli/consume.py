"""`clago consume`."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from clago_stream.cli import options
from clago_stream.cli.console import progress
from clago_stream.stream.schedule import Schedule

logger = logging.getLogger(__name__)


@contextmanager
def _stop_requests() -> Iterator[Callable[[], bool]]:
    """Yield a test for whether SIGTERM or Ctrl-C has come."""
    received: list[int] = []  # not an Event: a handler that takes a lock can deadlock
    previous = {
        number: signal.signal(number, lambda caught, frame: received.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def consume(
    checkpoint_dir: Annotated[
        Path, options.option("--checkpoint-dir", "Folder to save to and resume from.")
    ],
    log: options.Log = None,
    topic: options.Topic = None,
    bootstrap_servers: options.BootstrapServers = None,
    k: options.K = None,
    method: options.Method = None,
    seed: options.Seed = None,
    checkpoint_every: Annotated[
        int | None,
        options.option("--checkpoint-every", "Save after this many records.", metavar="RECORDS"),
    ] = None,
    checkpoint_seconds: Annotated[
        float, options.option("--checkpoint-seconds", "Save this often, if anything changed.")
    ] = Schedule.seconds,
    until_end: Annotated[
        bool, options.option("--until-end", "Stop at the stream's present end; do not follow it.")
    ] = False,
    config: options.Config = None,
) -> None:
    """Learn communities from a stream, saving checkpoints. It resumes by itself."""
    schedule = Schedule(checkpoint_every, checkpoint_seconds)
    with _stop_requests() as should_stop, progress("Consuming") as report:
        from clago_stream.stream import consumer
        from clago_stream.stream.address import Address

        stream, counters, new_records = consumer.consume(
            Address(log, topic, bootstrap_servers),
            checkpoint_dir,
            k=k,
            method=method,
            seed=seed,
            schedule=schedule,
            until_end=until_end,
            should_stop=should_stop,
            report=report,
        )
    totals = ", ".join(f"{name.replace('_', '-')} {count:,}" for name, count in counters.items())
    logger.info(f"Applied {new_records:,} records from {stream}. In {checkpoint_dir}: {totals}.")
