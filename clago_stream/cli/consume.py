"""`clago consume`."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clago_stream.cli import live_options, options
from clago_stream.cli.console import progress, set_log_format
from clago_stream.cli.options import option
from clago_stream.errors import InputError
from clago_stream.settings import DETECT, ReadOptions
from clago_stream.stream.schedule import Schedule

if TYPE_CHECKING:
    from clago_stream.stream.address import Address
    from clago_stream.stream.status import Status

logger = logging.getLogger(__name__)

# Reading
UntilEnd = Annotated[bool, option("--until-end", "Stop at the stream's present end.")]
Group = Annotated[
    str | None, option("--group", "Kafka group for lag tools (default: clago-FOLDER).")
]
SkipLost = Annotated[bool, option("--skip-lost", "Go on if unread messages have expired.")]

# Checkpoints
Folder = Annotated[Path, option("--checkpoint-dir", "Folder to save to and resume from.")]
Every = Annotated[
    int | None, option("--checkpoint-every", "Save after this many records.", metavar="RECORDS")
]
Seconds = Annotated[float, option("--checkpoint-seconds", "Save this often, if anything changed.")]

# Bad messages
OnError = Annotated[
    str, option("--on-error", "Set a bad message aside and go on, or stop.", metavar="skip|fail")
]
DeadLetterTopic = Annotated[
    str | None, option("--dead-letter-topic", "Set bad messages aside here, not in a file.")
]

# Monitoring
MetricsPort = Annotated[
    int | None, option("--metrics-port", "Serve /metrics and /health.", min=0, max=65535)
]
MetricsHost = Annotated[str, option("--metrics-host", "The address to serve them on.")]
LogFormat = Annotated[
    str,
    option(
        "--log-format", "Of messages.", metavar="plain|json", callback=set_log_format, is_eager=True
    ),
]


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
def _monitoring(host: str, port: int | None) -> Iterator["Status"]:
    from clago_stream.stream.status import Status

    status = Status()
    if port is None:
        yield status
        return
    from clago_stream.stream.metrics import serving

    with serving(status, host, port):
        yield status


def _output_topic(read: "Address", config: Path | None, flag: str, topic: str) -> "Address":
    """A topic on the brokers that the command was given."""
    if topic == read.topic:
        raise InputError(f"{flag} {topic} is the topic being read: name another")
    if not read.bootstrap_servers:
        raise InputError(f"{flag} {topic} needs --bootstrap-servers HOST:PORT")
    return options.address(None, topic, read.bootstrap_servers, config)


def consume(
    checkpoint_dir: Folder,
    log: options.Log = None,
    topic: options.Topic = None,
    bootstrap_servers: options.BootstrapServers = None,
    until_end: UntilEnd = False,
    group: Group = None,
    skip_lost: SkipLost = False,
    k: options.K = None,
    method: options.Method = None,
    seed: options.Seed = None,
    live: live_options.Live = False,
    window: live_options.Window = None,
    settle_every: live_options.SettleEvery = None,
    resolution: live_options.Resolution = None,
    max_memberships: live_options.MaxMemberships = None,
    threads: live_options.Threads = None,
    start_from: live_options.StartFrom = None,
    graph: live_options.StartGraph = None,
    memberships_topic: live_options.MembershipsTopic = None,
    memberships_file: live_options.MembershipsFile = None,
    events_topic: live_options.EventsTopic = None,
    events_file: live_options.EventsFile = None,
    checkpoint_every: Every = None,
    checkpoint_seconds: Seconds = Schedule.seconds,
    on_error: OnError = "skip",
    dead_letter_topic: DeadLetterTopic = None,
    metrics_port: MetricsPort = None,
    metrics_host: MetricsHost = "127.0.0.1",
    reading: ReadOptions = DETECT,
    config: options.Config = None,
    log_format: LogFormat = "plain",  # after `config`, which may hold it
    context: typer.Context = None,  # type: ignore[assignment]  # Typer knows it by this type
) -> bool:
    """Learn communities from a stream, saving checkpoints. It resumes by itself.

    \f
    Return whether a signal stopped it.
    """
    if on_error not in ("skip", "fail"):
        raise InputError(f"on-error must be skip or fail, not {on_error!r}")
    schedule = Schedule(checkpoint_every, checkpoint_seconds)
    live_flags = {
        "window": window,
        "settle_every": settle_every,
        "resolution": resolution,
        "max_memberships": max_memberships,
        "threads": threads,
        "start_from": start_from,
        "graph": graph,
        "memberships_topic": memberships_topic,
        "memberships_file": memberships_file,
        "events_topic": events_topic,
        "events_file": events_file,
    }
    if not live:
        live_options.refuse_live_flags(live_flags, context)
    with (
        _stop_requests() as should_stop,
        _monitoring(metrics_host, metrics_port) as status,
        progress("Consuming") as report,
    ):
        from clago_stream.stream import consumer, dead_letters
        from clago_stream.stream.outbox import TopicOutbox

        address = options.address(log, topic, bootstrap_servers, config)
        find_topic = partial(_output_topic, address, config)
        engine = (
            live_options.live_engine(live_flags, k, method, seed, find_topic, reading)
            if live
            else None
        )
        outboxes = {}
        if dead_letter_topic is not None:
            letters = find_topic("--dead-letter-topic", dead_letter_topic)
            outboxes[dead_letters.OUTBOX] = partial(TopicOutbox, letters)
        stream, counters, new_records = consumer.consume(
            address,
            checkpoint_dir,
            k=k,
            method=method,
            seed=seed,
            open_engine=engine,
            outboxes=outboxes,
            strict=on_error == "fail",
            group=group or f"clago-{checkpoint_dir.resolve().name}",
            skip_lost=skip_lost,
            schedule=schedule,
            until_end=until_end,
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
