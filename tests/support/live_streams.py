"""A stream of changes with known groups, and ways to read what a live consumer makes of it."""

import csv
import json
import random

import msgpack

from clago_stream.cli.finalize import finalize

SIZE = 12


def clique(members, **more):
    return [{"add": [u, v], **more} for u in members for v in members if u < v]


def changing_records(groups=12, changes=300, seed=0):
    """Cliques, and then nodes that move between them, leave, or gain and lose single edges."""
    chance = random.Random(seed)
    homes = {node: node // SIZE for node in range(groups * SIZE)}
    for group in range(groups):
        yield from clique(range(group * SIZE, (group + 1) * SIZE))
    for _ in range(changes):
        node, other = chance.sample(sorted(homes), 2)
        homes[node] = homes[other]
        mates = [each for each in homes if homes[each] == homes[node] and each != node]
        yield [node, None] if chance.random() < 0.1 else [node, mates]
        yield {chance.choice(["add", "remove"]): chance.sample(sorted(homes), 2)}


def packed(records):
    return list(map(msgpack.packb, records))


def lines(path):
    """The whole lines so far."""
    text = path.read_text() if path.exists() else ""
    return list(map(json.loads, text.split("\n")[:-1]))


def folded(entries):
    latest = {str(entry["node"]): entry["communities"] for entry in entries}
    return {node: ids for node, ids in latest.items() if ids is not None}


def result_of(output):
    found = {}
    with (output / "memberships.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            found.setdefault(row["node"], []).extend(map(int, filter(None, [row["community"]])))
    return found


def finalized(folder, **flags):
    output = folder.with_name(f"{folder.name}-result")
    finalize(folder, output, **flags)
    return output
