"""`clago consume`."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from clago_stream.cli.console import progress
from clago_stream.cli.flags.consumer import ConsumerFlags, MonitoringFlags
from clago_stream.cli.flags.files import GraphInputFlags
from clago_stream.cli.flags.fit import StreamModelFlags
from clago_stream.cli.flags.groups import option, with_flags
from clago_stream.cli.flags.live import LiveFlags
from clago_stream.cli.flags.messages import MessageFlags
from clago_stream.cli.flags.query import QueryFlags
from clago_stream.cli.flags.stream import StreamFlags
from clago_stream.pipeline.settings import MetricsSettings
from clago_stream.pipeline.status import Status

if TYPE_CHECKING:
    from clago_stream.pipeline.engine import OpenEngine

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


@contextmanager
def _monitoring(metrics: MetricsSettings) -> Iterator[Status]:
    status = Status()
    if metrics.port is None:
        yield status
        return
    from clago_stream.pipeline.metrics import serving

    with serving(status, metrics.host, metrics.port):
        yield status


@with_flags
def consume(
    checkpoint_dir: Annotated[
        Path, option("--checkpoint-dir", "Folder to save to and resume from.")
    ],
    streams: StreamFlags,
    settings: ConsumerFlags,
    model: StreamModelFlags,
    messages: MessageFlags,
    metrics: MonitoringFlags,
    live: LiveFlags,
    reading: GraphInputFlags,
    query: QueryFlags,
) -> bool:
    """Learn communities from a stream, saving checkpoints. It resumes by itself.

    \f
    Return whether a signal stopped it.
    """
    settings = replace(settings, group=settings.group or f"clago-{checkpoint_dir.resolve().name}")
    with (
        _stop_requests() as should_stop,
        _monitoring(metrics) as status,
        ExitStack() as servers,
        progress("Consuming") as report,
    ):
        from clago_stream.pipeline import consumer

        address = streams.address()
        engine: OpenEngine
        if live is None:
            from clago_stream.pipeline.clag_engine import ClagEngine

            engine = partial(ClagEngine.open, choices=model, messages=messages)
        else:
            from clago_stream.pipeline.live.engine import LiveEngine, LiveSetup

            setup = LiveSetup(live, model, reading, streams, messages)
            if query is not None:
                from clago_stream.pipeline.query.server import serving

                setup = replace(setup, observer=servers.enter_context(serving(query)).observe)
            engine = partial(LiveEngine.open, setup=setup)
        stream, counters, new_records = consumer.consume(
            address,
            checkpoint_dir,
            engine,
            settings,
            should_stop=should_stop,
            report=report,
            status=status,
        )
    totals = ", ".join(f"{name.replace('_', '-')} {count:,}" for name, count in counters.items())
    logger.info(
        f"Applied {new_records:,} records from {stream}. In {checkpoint_dir}: {totals}.",
        extra={"figures": counters},
    )
    return should_stop()
