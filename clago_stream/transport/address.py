"""Which stream a command means, and the transport that reaches it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clago_stream.errors import InputError
from clago_stream.records.settings import USUAL, MessageSettings
from clago_stream.transport.follower import Follower
from clago_stream.transport.source import Source

if TYPE_CHECKING:
    from clago_stream.transport.kafka.sink import KafkaSink
    from clago_stream.transport.log.sink import LogSink


@dataclass(frozen=True)
class Address:
    """Exactly one stream: a log file, or a topic and its brokers.

    `client_settings` go to kafka-python. They can hold passwords, so `repr` leaves them out.
    """

    log: Path | None = None
    topic: str | None = None
    bootstrap_servers: str | None = None
    client_settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    messages: MessageSettings = USUAL  # for reading it again as its consumer did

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
            from clago_stream.transport.log.source import LogSource

            return LogSource(self.log)
        from clago_stream.transport.kafka.source import KafkaSource

        return KafkaSource(
            self.topic or "", self.bootstrap_servers or "", self.client_settings, group, skip_lost
        )

    def sink(self, partitions: int | None = None) -> "LogSink | KafkaSink":
        if self.log is not None:
            from clago_stream.transport.log.sink import LogSink

            return LogSink(self.log)
        from clago_stream.transport.kafka.sink import KafkaSink

        return KafkaSink(
            self.topic or "", self.bootstrap_servers or "", self.client_settings, partitions
        )

    def keyed_sink(self, compacted: bool, follower: Follower | None = None) -> "KafkaSink":
        """For output, which only a topic takes. `compacted` applies if the topic is created."""
        from clago_stream.transport.kafka.sink import KafkaSink

        return KafkaSink(
            self.topic or "",
            self.bootstrap_servers or "",
            self.client_settings,
            compacted=compacted,
            follower=follower,
        )


@dataclass(frozen=True)
class Streams:
    """The stream that a command names, if any, and the brokers that also take its output.

    `client_settings` are read only once a topic is used, so that a log needs nothing of Kafka.
    """

    log: Path | None = None
    topic: str | None = None
    bootstrap_servers: str | None = None
    client_settings: Callable[[], Mapping[str, Any]] = dict

    @property
    def is_named(self) -> bool:
        return self.log is not None or self.topic is not None

    def address(self) -> Address:
        settings = {} if self.topic is None else self.client_settings()
        return Address(self.log, self.topic, self.bootstrap_servers, settings)

    def output(self, flag: str, topic: str) -> Address:
        """The topic that `flag` names."""
        if topic == self.topic:
            raise InputError(f"{flag} {topic} is the topic being read: name another")
        if not self.bootstrap_servers:
            raise InputError(f"{flag} {topic} needs --bootstrap-servers HOST:PORT")
        return Address(None, topic, self.bootstrap_servers, self.client_settings())
