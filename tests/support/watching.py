"""Read what a consumer emits."""

import json
from contextlib import closing
from itertools import islice

from kafka import KafkaConsumer, TopicPartition


def dead_letters(folder):
    return list(map(json.loads, (folder / "dead-letters.jsonl").read_text().splitlines()))


def read_topic(servers, topic, count):
    settings = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 30_000}
    with closing(KafkaConsumer(bootstrap_servers=servers, **settings)) as reader:
        reader.assign([TopicPartition(topic, each) for each in reader.partitions_for_topic(topic)])
        return list(islice(reader, count))
