"""Send an edge list as records, with only kafka-python and msgpack.

python producers/plain_producer.py EDGES TOPIC HOST:PORT

The topic must exist, unless the broker creates topics on first use.
"""

import random
import sys
from collections import defaultdict
from pathlib import Path

import msgpack
from kafka import KafkaProducer

IN_FLIGHT = 1000  # kafka-python would queue without limit


def read_neighbours(path: Path) -> dict[str, list[str]]:
    neighbours = defaultdict(list)
    for line in path.read_text("utf-8").splitlines():
        if line.strip() and not line.startswith("#"):
            source, target = line.split()[:2]
            neighbours[source].append(target)
            neighbours[target].append(source)
    return neighbours


def main(path: str, topic: str, servers: str) -> None:
    records = list(read_neighbours(Path(path)).items())
    producer = KafkaProducer(bootstrap_servers=servers)
    random.shuffle(records)  # the online update relies on a random order
    for first in range(0, len(records), IN_FLIGHT):
        # No key: that would tie each node to one partition.
        values = map(msgpack.packb, records[first : first + IN_FLIGHT])
        for future in [producer.send(topic, value) for value in values]:
            future.get()  # raises if it was not delivered, which `flush` does not
    producer.close()


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
