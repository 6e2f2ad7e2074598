"""What a topic is now: its id, its partitions and their leaders."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple, TypeVar

from kafka import KafkaAdminClient
from kafka.errors import KafkaTimeoutError, NoError, UnknownTopicOrPartitionError, for_code

from clago_stream.transport.kafka.client import Connector

# A hung broker keeps a request until it times out, so another is asked after this long.
ASK_AGAIN_SECONDS = 0.5
NO_LEADER = NO_EPOCH = -1

Answer = TypeVar("Answer")


class Leader(NamedTuple):
    """Each election raises the epoch."""

    broker: int
    epoch: int


class Layout(NamedTuple):
    """A missing topic has no partitions. Brokers before Kafka 2.8 give no id."""

    topic_id: str | None
    leaders: dict[int, Leader]


def in_background(request: Callable[[], Answer]) -> Future[Answer]:
    """kafka-python's calls block, so they run in threads that nobody has to wait for."""
    answer: Future[Answer] = Future()

    def run() -> None:
        try:
            answer.set_result(request())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=run, name="ask", daemon=True).start()
    return answer


class TopicAdmin:
    def __init__(self, connector: Connector, topic: str) -> None:
        self._topic = topic
        self._admin = connector.connect(KafkaAdminClient)
        self._unanswered: list[Future[Layout]] = []

    def layout(self, seconds: float) -> Layout:
        deadline = time.monotonic() + seconds
        # A slow broker's answer to the last call still counts, unless it has been lying here.
        asked = self._unanswered = [each for each in self._unanswered if not each.done()]
        while (left := deadline - time.monotonic()) > 0:
            asked.append(in_background(self._describe))  # it goes to the least busy broker
            for answer in wait(asked, min(left, ASK_AGAIN_SECONDS), FIRST_COMPLETED).done:
                self._unanswered = []
                return answer.result()
        raise KafkaTimeoutError(f"no answer in {seconds:g} s")

    def close(self) -> None:
        self._admin.close()

    def _describe(self) -> Layout:
        (found,) = self._admin.describe_topics([self._topic])
        if found["error_code"] not in (NoError.errno, UnknownTopicOrPartitionError.errno):
            raise for_code(found["error_code"])()
        topic_id = str(found.get("topic_id") or "")
        leaders = {
            each["partition_index"]: Leader(each["leader_id"], each.get("leader_epoch", NO_EPOCH))
            for each in found["partitions"]
        }
        return Layout(topic_id if topic_id.strip("0-") else None, dict(sorted(leaders.items())))
