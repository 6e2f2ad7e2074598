"""Which stream a command means, and the transport that reaches it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from clago_stream.errors import InputError
from clago_stream.stream.log import LogSink, LogSource
from clago_stream.stream.source import Sink, Source


@dataclass(frozen=True)
class Address:
    """Exactly one stream: a log file, or a topic and its brokers.

    `client_settings` go to kafka-python. They can hold passwords, so `repr` leaves them out.
    """

    log: Path | None = None
    topic: str | None = None
    bootstrap_servers: str | None = None
    client_settings: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if self.log is not None and self.topic is not None:
            raise InputError("--log and --topic name two streams: give one of them")
        if self.log is None and self.topic is None:
            raise InputError(
                "no stream is named: give --log PATH, or --topic NAME --bootstrap-servers HOST:PORT"
            )
        if self.topic is not None and not self.bootstrap_servers:
            raise InputError(f"--topic {self.topic} needs --bootstrap-servers HOST:PORT")

    def source(self, group: str | None = None, skip_lost: bool = False) -> Source:
        """`group` is told the offsets; `skip_lost` passes expired messages. A log has neither."""
        if self.log is not None:
            return LogSource(self.log)
        from clago_stream.stream.kafka_source import KafkaSource

        return KafkaSource(
            self.topic or "", self.bootstrap_servers or "", self.client_settings, group, skip_lost
        )

    def sink(self, partitions: int | None = None) -> Sink:
        if self.log is not None:
            return LogSink(self.log)
        from clago_stream.stream.kafka_sink import KafkaSink

        return KafkaSink(
            self.topic or "", self.bootstrap_servers or "", self.client_settings, partitions
        )
