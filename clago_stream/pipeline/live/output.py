"""Where a live consumer's memberships and events go, and the entries that it writes there."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

from clago_stream.errors import InputError
from clago_stream.live.identity import Event
from clago_stream.live.tracker import Memberships, Update
from clago_stream.output.files import renumbered
from clago_stream.pipeline import dead_letters
from clago_stream.pipeline.outbox import FileOutbox, OpenOutbox, Outbox, TopicOutbox
from clago_stream.pipeline.publish import membership_entries, membership_key
from clago_stream.pipeline.settings import Places
from clago_stream.transport.address import Streams

MEMBERSHIPS, EVENTS = OUTPUTS = "memberships", "events"


def outboxes_at(
    places: Places, folder: Path, streams: Streams, is_new: bool
) -> dict[str, OpenOutbox]:
    outboxes: dict[str, OpenOutbox] = {}
    taken: dict[object, str] = {(folder / dead_letters.FILE_NAME).resolve(): "dead letters"}
    for name in OUTPUTS:
        place = places.get(name, {})
        path = Path(place.get("file", folder / f"{name}.jsonl"))
        target = place.get("topic", path.resolve())
        if taken.setdefault(target, name) != name:
            raise InputError(f"{taken[target]} and {name} cannot share {target}: name another")
        if "topic" in place:
            address = streams.output(f"--{name}-topic", place["topic"])
            outboxes[name] = partial(
                TopicOutbox, address, compacted=name == MEMBERSHIPS, sequenced=True
            )
            continue
        if is_new and path.is_file() and path.stat().st_size:
            raise InputError(
                f"{path} is not empty, and a new consumer numbers its {name} from 0: "
                f"remove it, or give another --{name}-file"
            )
        outboxes[name] = partial(FileOutbox, path, sequenced=True)
    return outboxes


def emit_memberships(memberships: Memberships, outbox: Outbox) -> None:
    gamma = renumbered(memberships.gamma, memberships.communities)
    for entry in membership_entries(memberships.ids, gamma):
        outbox.add(entry, membership_key(entry["node"]))


def emit_events(events: Iterable[Event], time: float | None, outbox: Outbox) -> None:
    for event in events:
        outbox.add({"time": time, **event}, b"")  # one key, so a topic keeps them in order


def emit(update: Update, outboxes: Mapping[str, Outbox]) -> None:
    memberships, events = outboxes[MEMBERSHIPS], outboxes[EVENTS]
    for node in update.removed.tolist():
        memberships.remove({"node": node, "communities": None, "gamma": None}, membership_key(node))
    emit_memberships(update.changed, memberships)
    memberships.flush()
    emit_events(update.events, update.time, events)
    events.flush()
