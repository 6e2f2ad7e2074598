"""Tell a consumer group how far the checkpoints have got, for lag tools."""

import logging
import threading
from collections.abc import Mapping
from typing import Any

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition
from kafka.errors import NoError

from clago_stream.transport.kafka.client import Connector

logger = logging.getLogger(__name__)

# A new group has no coordinator for a moment, so a commit is tried again soon, then less often.
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.1, 10.0
# How long closing waits for the last commit. Docker allows ten seconds for the whole stop.
CLOSE_SECONDS = 2.0


class GroupOffsets:
    """A thread commits them, with a client of its own."""

    def __init__(self, connector: Connector, topic: str, group: str | None) -> None:
        self._connector = connector
        self._topic = topic
        self._group = group
        self._admin: Any = None
        self._unsent: Mapping[int, int] | None = None
        self._failure: str | None = None
        self._said_failure = self._closed = False
        self._changed = threading.Condition()
        if group:
            threading.Thread(target=self._keep_committing, name="commit", daemon=True).start()

    def commit(self, positions: Mapping[int, int]) -> None:
        """Return at once. Newer positions replace any that have not been sent."""
        if self._group and positions:
            with self._changed:
                self._unsent = positions
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._unsent is None, CLOSE_SECONDS):
                self._say_failure()
            self._closed, self._unsent = True, None
            self._changed.notify_all()

    def _keep_committing(self) -> None:
        pause = FIRST_RETRY_SECONDS
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._unsent or self._closed)
                if (positions := self._unsent) is None or self._closed:
                    break
            if failure := self._send(positions):
                self._disconnect()  # a client never looks again for a coordinator that has moved
            with self._changed:
                self._failure = failure
                if failure is None:
                    pause, self._said_failure = FIRST_RETRY_SECONDS, False
                    if self._unsent is positions:
                        self._unsent = None
                        self._changed.notify_all()
                else:
                    if pause > CLOSE_SECONDS:
                        self._say_failure()
                    self._changed.wait(pause)
                    pause = min(2 * pause, LAST_RETRY_SECONDS)
        self._disconnect()

    def _disconnect(self) -> None:
        admin, self._admin = self._admin, None
        if admin is not None:
            admin.close()

    def _send(self, positions: Mapping[int, int]) -> str | None:
        """Return why it failed, if it did."""
        offsets: dict[Any, Any] = {
            TopicPartition(self._topic, partition): OffsetAndMetadata(offset, "", -1)
            for partition, offset in positions.items()
        }
        try:
            self._admin = self._admin or self._connector.connect(KafkaAdminClient)
            results = self._admin.alter_group_offsets(self._group, offsets)
        except Exception as error:  # whatever it is, it must not stop the consumer
            return self._connector.reason(error)
        return next(
            (self._connector.reason(kind()) for kind in results.values() if kind is not NoError),
            None,
        )

    def _say_failure(self) -> None:
        if not self._said_failure:
            self._said_failure = True
            logger.warning(
                f"cannot commit offsets to group {self._group}, so lag tools are behind "
                f"(checkpoints are not affected): {self._failure or 'no answer'}"
            )
