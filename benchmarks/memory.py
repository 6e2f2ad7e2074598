"""Whether school classes keep their ids over nights and a weekend, with and without memory."""

import gzip
from collections import Counter, defaultdict
from datetime import UTC, datetime
from typing import NamedTuple

from benchmarks.harness import REFERENCE, THREADS, table
from clago_stream.graph.contacts import Contacts, read_contacts
from clago_stream.live.tracker import Memberships
from clago_stream.live.windows import Windows
from clago_stream.output.files import read_communities
from clago_stream.settings import LiveSettings, ReadOptions
from clago_stream.times import parse_duration

FOLDER = REFERENCE / "temporal"
CLASSES = 10  # of the primary school; its last label is the teachers

Classes = list[set[str]]


class School(NamedTuple):
    contacts: Contacts
    classes: Classes
    pause: datetime  # a time in the break


def high_school() -> School:
    path, classes = FOLDER / "high-school.csv.gz", defaultdict(set)
    with gzip.open(path, "rt") as file:
        for _, one, other, ones, others in map(str.split, file):
            classes[ones].add(one)
            classes[others].add(other)
    contacts = read_contacts(path, ReadOptions(time=1, source=2, target=3))
    return School(contacts, list(classes.values()), datetime(2012, 11, 25, 12, tzinfo=UTC))


def primary_school() -> School:
    groups = sorted(read_communities(FOLDER / "primary-school.cmty"), key=len, reverse=True)
    classes = [set(map(str, group)) for group in groups[:CLASSES]]
    contacts = read_contacts(FOLDER / "primary-school.txt.gz")
    return School(contacts, classes, datetime(2009, 10, 2, tzinfo=UTC))


def ids_of(classes: Classes, now: Memberships) -> list[int | None]:
    """For each class, the community most like it, if that has over half of those present."""
    members = defaultdict(set)
    for node, column in zip(*now.gamma.nonzero(), strict=True):
        members[int(now.communities[column])].add(str(now.ids[node]))
    found: list[int | None] = []
    for pupils in (each & set(map(str, now.ids)) for each in classes):
        likeness = {key: len(own & pupils) / len(own | pupils) for key, own in members.items()}
        best = max(likeness, key=likeness.__getitem__, default=None)
        found.append(
            best if best is not None and 2 * len(members[best] & pupils) > len(pupils) else None
        )
    return found


def kept(
    school: School, window: str, step: str, remember: str | None, seed: int = 0
) -> tuple[int, int]:
    """The ids that a class usually has both before and after the break, and the revivals."""
    span = None if remember is None else parse_duration("remember", remember)
    lengths = parse_duration("window", window), parse_duration("step", step)
    windows, revivals = Windows(school.contacts, *lengths, False), 0
    seen: dict[tuple[int, bool], Counter[int]] = defaultdict(Counter)
    for now in windows.follow(LiveSettings(seed, remember=span), THREADS):
        revivals += sum(event["event"] == "revival" for event in now.events)
        assert not isinstance(now.time, datetime)
        for number, community in enumerate(ids_of(school.classes, now.memberships)):
            if community is not None:
                seen[number, now.time > school.pause.timestamp()][community] += 1
    usual = {key: counts.most_common(1)[0][0] for key, counts in seen.items()}
    same = {
        own for (number, late), own in usual.items() if late and usual.get((number, False)) == own
    }
    return len(same), revivals


def main() -> None:
    if not FOLDER.is_dir():
        print("Skipped: no reference graphs.")
        return
    high, primary = high_school(), primary_school()
    runs = [
        ("High school, weekend", high, "1d", "1h", "4d"),
        ("Primary school, night", primary, "1h", "20m", "1d"),
    ]
    rows = []
    for name, school, window, step, remember in runs:
        counts = kept(school, window, step, None)[0], *kept(school, window, step, remember)
        rows.append((name, window, step, remember, len(school.classes), *counts))
    headers = ("", "Window", "Step", "Remember", "Classes", "Kept without", "Kept with", "Revivals")
    table("Classes that keep their id", headers, rows)
