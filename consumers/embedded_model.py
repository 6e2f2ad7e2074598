"""Learn communities inside your own program, from a topic of msgpack records.

python consumers/embedded_model.py TOPIC HOST:PORT

It reads to the topic's present end and prints one community a line. Unlike `clago consume` it
saves nothing, and does not read the packed frames of `clago produce`.
"""

import sys
from io import BytesIO

import msgpack
from kafka import KafkaConsumer, TopicPartition

from clago_stream import Clago


def main(topic: str, servers: str) -> None:
    consumer = KafkaConsumer(bootstrap_servers=servers, allow_auto_create_topics=False)
    partitions = [TopicPartition(topic, each) for each in consumer.partitions_for_topic(topic)]
    if not partitions:
        sys.exit(f"there is no topic {topic}")
    consumer.assign(partitions)
    consumer.seek_to_beginning()
    ends = consumer.end_offsets(partitions)
    model = Clago(seed=0)
    while any(consumer.position(each) < end for each, end in ends.items()):
        for messages in consumer.poll(timeout_ms=500).values():
            for message in messages:
                model.partial_fit(msgpack.Unpacker(BytesIO(message.value)))
    consumer.close()
    for community in model.communities_:
        print(*community, sep="\t")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
