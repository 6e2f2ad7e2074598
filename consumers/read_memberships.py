"""Print each node's latest memberships from the topic of `clago finalize --output-topic`.

python consumers/read_memberships.py TOPIC HOST:PORT
"""

import json
import sys

from kafka import KafkaConsumer, TopicPartition


def main(topic: str, servers: str) -> None:
    consumer = KafkaConsumer(bootstrap_servers=servers, allow_auto_create_topics=False)
    partitions = [TopicPartition(topic, each) for each in consumer.partitions_for_topic(topic)]
    if not partitions:
        sys.exit(f"there is no topic {topic}")
    consumer.assign(partitions)
    consumer.seek_to_beginning()
    ends = consumer.end_offsets(partitions)
    latest = {}  # compaction is lazy, so a node can come several times
    while any(consumer.position(each) < end for each, end in ends.items()):
        for messages in consumer.poll(timeout_ms=500).values():
            latest.update((message.key, message.value) for message in messages)
    consumer.close()
    for value in filter(None, latest.values()):  # a tombstone has no value
        row = json.loads(value)
        print(row["node"], dict(zip(row["communities"], row["gamma"], strict=True)), sep="\t")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
