"""How a consumer reads, saves, treats bad messages and is watched."""

from functools import partial
from typing import Annotated

from clago_stream.cli.console import set_log_format
from clago_stream.cli.flags.groups import Flags, option
from clago_stream.cli.flags.stream import StreamFlags
from clago_stream.pipeline.settings import ConsumerSettings, MetricsSettings, Schedule

_stream = partial(option, heading="Stream")
_checkpoints = partial(option, heading="Checkpoints")
_bad = partial(option, heading="Bad messages")
_monitoring = partial(option, heading="Monitoring")


def _consumer_settings(
    streams: StreamFlags,
    until_end: Annotated[bool, _stream("--until-end", "Stop at the stream's present end.")] = False,
    group: Annotated[
        str | None, _stream("--group", "Kafka group for lag tools (default: clago-FOLDER).")
    ] = None,
    skip_lost: Annotated[
        bool, _stream("--skip-lost", "Go on if messages expired unread, or were truncated.")
    ] = False,
    checkpoint_every: Annotated[
        int | None,
        _checkpoints("--checkpoint-every", "Save after this many records.", metavar="RECORDS"),
    ] = None,
    checkpoint_seconds: Annotated[
        float, _checkpoints("--checkpoint-seconds", "Save this often, if anything changed.")
    ] = Schedule.seconds,
    on_error: Annotated[
        str, _bad("--on-error", "Set a bad message aside and go on, or stop.", metavar="skip|fail")
    ] = ConsumerSettings.on_error,
    dead_letter_topic: Annotated[
        str | None, _bad("--dead-letter-topic", "Set bad messages aside here, not in a file.")
    ] = None,
) -> ConsumerSettings:
    schedule, letters = Schedule(checkpoint_every, checkpoint_seconds), None
    if dead_letter_topic is not None:
        letters = streams.output("--dead-letter-topic", dead_letter_topic)
    return ConsumerSettings(until_end, group, skip_lost, schedule, on_error, letters)


def _metrics_settings(
    metrics_port: Annotated[
        int | None, _monitoring("--metrics-port", "Serve /metrics and /health.", min=0, max=65535)
    ] = None,
    metrics_host: Annotated[
        str, _monitoring("--metrics-host", "The address to serve them on.")
    ] = MetricsSettings.host,
    log_format: Annotated[  # it acts as it is parsed: before other flags, but after `--config`
        str,
        _monitoring(
            "--log-format",
            "Of messages.",
            metavar="plain|json",
            callback=set_log_format,
            is_eager=True,
        ),
    ] = "plain",
) -> MetricsSettings:
    return MetricsSettings(metrics_host, metrics_port)


ConsumerFlags = Annotated[ConsumerSettings, Flags(_consumer_settings)]
MonitoringFlags = Annotated[MetricsSettings, Flags(_metrics_settings)]
