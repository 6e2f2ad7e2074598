"""Which stream a command reads or writes."""

from functools import partial
from pathlib import Path
from typing import Annotated

from clago_stream.cli.flags.common import Config
from clago_stream.cli.flags.config import client_settings
from clago_stream.cli.flags.groups import Flags, option
from clago_stream.transport.address import Streams

_stream = partial(option, heading="Stream")


def _streams(
    log: Annotated[Path | None, _stream("--log", "Embedded log file; needs no server.")] = None,
    topic: Annotated[str | None, _stream("--topic", "Kafka topic.")] = None,
    bootstrap_servers: Annotated[
        str | None, _stream("--bootstrap-servers", "Kafka brokers, as HOST:PORT,...")
    ] = None,
    config: Config = None,
) -> Streams:
    return Streams(log, topic, bootstrap_servers, partial(client_settings, config))


StreamFlags = Annotated[Streams, Flags(_streams)]
