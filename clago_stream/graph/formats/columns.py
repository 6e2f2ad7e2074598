"""Which column of a table is the source, the target, the weight and the time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from clago_stream.graph.formats.contents import FEW, Contents
from clago_stream.graph.formats.id_columns import id_columns
from clago_stream.graph.formats.names import (
    named_ends,
    named_weight,
    sound_two_sided,
    sounds_like_weight,
)
from clago_stream.graph.formats.reading import Reading, agree
from clago_stream.graph.formats.time_columns import time_columns
from clago_stream.graph.formats.values import is_number
from clago_stream.graph.notes import unused_weight
from clago_stream.records.field_names import ROLES, named, plain_name

_ROW_NUMBER = re.compile(r"|id|index|unnamed0|indexlevel0")  # as pandas and R name theirs
_CLOCK = re.compile(r"\d\d?:\d\d")
_ENDS = ("source", "target")


class Columns(NamedTuple):
    """Places, from 0."""

    source: int
    target: int
    weight: int | None
    time: int | None
    clock: int | None = None  # the time of day, if it stands apart from the date


def find(wanted: str | int, names: Sequence[str]) -> int | None:
    """The place of a name that the user gave, in the same letter case if there is a choice."""
    for form in (str, str.casefold):
        if form(str(wanted)) in (forms := list(map(form, names))):
            return forms.index(form(str(wanted)))
    return None


def _given(file: Reading, role: str, names: Sequence[str], width: int) -> int | None:
    wanted = getattr(file.options, role)
    if wanted is None or (role == "weight" and file.options.unweighted):
        return None
    place = find(wanted, names) if isinstance(wanted, str) else None
    if place is None and str(wanted).isdecimal() and 1 <= int(wanted) <= width:
        place = int(wanted) - 1
    if place is None:
        choice = f"{list(names)!r:.200}, or " if names else "unnamed: give "
        raise file.error(f"--{role} {wanted} is no column; they are {choice}1 to {width}")
    return place


def _lists_nodes(source: Contents, target: Contents) -> bool:
    """A node and its group, or its degree, make a graph of separate stars."""
    is_grouped = source.is_unique and 2 * len(target.counts) <= len(source.cells) > FEW
    return is_grouped and not source.shared(target)


class _Choice:
    """Gives out the roles. A column that has one gets no other."""

    def __init__(self, file: Reading, names: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        width = len(names or rows[0])
        self.file, self.names = file, list(names) or [""] * width
        self.labels = [name or place for place, name in enumerate(self.names, 1)]
        self.columns = [Contents(at, [row[at] for row in rows]) for at in range(width)]
        self.roles = {
            role: at for role in ROLES if (at := _given(file, role, names, width)) is not None
        }
        if len(set(self.roles.values())) < len(self.roles):
            raise file.error("--source, --target, --weight and --time must be different columns")
        self.passed_over: list[Contents] = []  # stand before an id, but hold something else

    def offer(self, role: str, place: int | None) -> None:
        if place is None or place >= len(self.columns) or place in self.roles.values():
            return
        if role != "weight" or not self.file.options.unweighted:
            self.roles.setdefault(role, place)

    def free(self) -> list[Contents]:
        unused = (each for each in self.columns if each.place not in self.roles.values())
        return [each for each in unused if not each.cells or any(each.cells)]

    def after_ids(self) -> list[Contents]:
        last = max(self.roles[role] for role in _ENDS)
        return [each for each in self.free() if each.place > last]

    def label(self, place: int) -> str:
        return f"{self.labels[place]!r:.60}"

    def ends_by_name(self) -> None:
        """`start` and `end` may be dates, and BioGRID writes `-` for ids that it lacks."""
        pairs = [[self.columns[place] for place in pair] for pair in named_ends(self.names)]
        if named("source", self.names, surely=True) is None and len(self.columns) > 3:
            pairs = [ends for ends in pairs if not all(end.kind == "date" for end in ends)]
        whole = [ends for ends in pairs if not any("-" in end.cells for end in ends)]
        for role, end in zip(_ENDS, next(iter(whole or pairs), []), strict=False):
            self.offer(role, end.place)

    def ends_by_contents(self) -> None:
        known = [self.columns[self.roles[role]] for role in _ENDS if role in self.roles]
        free, missing = self.free(), [role for role in _ENDS if role not in self.roles]
        if len(free) > len(missing) and self._is_index(free[0]):
            del free[0]
        if len(free) < len(missing):
            raise self.file.error("an edge needs two columns of ids: give --source and --target")
        usual = [*known, *free][:2]
        found, sure, rival = id_columns([*known, *free], first_is_id=bool(known))
        if not known and (lone := self._lone_end(free)) is not None and lone not in found:
            # A `source` with no `target` may only say where the row came from.
            usual = [lone, next(each for each in free if each is not lone)]
            if lone.shared(usual[1]):
                found, sure, rival = usual, True, None
            else:
                sure = sure and found[0].shared(found[1]) > 0
        if not sure:
            places = [each.place for each in (*usual, *found)]
            cause = "the ids may be in columns {} and {}, or in {} and {}"
            advice = "give --source {} --target {}, or --source {} --target {}"
            cause = cause.format(*map(self.label, places))
            raise self.file.error(f"{cause}: {advice.format(*(at + 1 for at in places))}")
        if rival is not None:
            one, two = rival.one.place, rival.two.place
            self.file.warn(
                f"the ids are read from columns {self.label(found[0].place)} and "
                f"{self.label(found[1].place)}: if they are in {self.label(one)} and "
                f"{self.label(two)}, give --source {one + 1} --target {two + 1}"
            )
        elif not known and any(self.names) and _lists_nodes(*found):
            self.file.warn(
                f"each id in {self.label(found[0].place)} has one edge, and none is in "
                f"{self.label(found[1].place)}: is this a table of nodes? If the edges are in "
                "other columns, give --source and --target"
            )
        for role, end in zip(missing, found[len(known) :], strict=True):
            self.offer(role, end.place)
        last = max(end.place for end in found)
        self.passed_over = [each for each in free if each.place < last and each not in found]

    def _is_index(self, column: Contents) -> bool:
        return any(self.names) and bool(_ROW_NUMBER.fullmatch(plain_name(self.names[column.place])))

    def _lone_end(self, free: list[Contents]) -> Contents | None:
        undated = [each for each in free if each.kind != "date"]
        names = [self.names[each.place] for each in undated]
        return next((undated[at] for role in _ENDS if (at := named(role, names)) is not None), None)

    def time_by_contents(self) -> int | None:
        free = [each for each in self.free() if not sounds_like_weight(self.names[each.place])]
        free = [each for each in free if each.place or not self._is_index(each)]
        usual = next((each for each in self.after_ids() if each in free), None)
        places = [each.place for each in time_columns(free, usual)]
        if len(places) > 1:
            raise self.file.error(
                f"the times may be in column {' or '.join(map(self.label, places[:2]))}: "
                f"give --time {places[0] + 1} or --time {places[1] + 1}"
            )
        return places[0] if places else None

    def join_date_and_clock(self) -> None:
        time = self.columns[self.roles["time"]]
        dates = [each for each in self.free() if each.kind == "date"]
        if len(dates) == 1 and time.filled and all(map(_CLOCK.match, time.filled)):
            self.roles |= {"time": dates[0].place, "clock": time.place}

    def weight_by_position(self) -> int | None:
        """With no header: the third column, or the only measure beside ids that stand elsewhere."""
        after = self.after_ids()
        if not self.passed_over:
            after = [each for each in after[:1] if each.place == 2]
        elif len(after) != 1:
            after = [
                each for each in self.passed_over if each.kind == "decimal" and not each.is_time
            ]
        if after and after[0].may_be_time:
            place = after[0].place + 1
            self.file.remark(f"column {place} looks like times (--weight {place} to weigh by it)")
        elif after and any(map(is_number, after[0].filled)):
            return after[0].place
        return None

    def tell(self) -> None:
        file, roles = self.file, self.roles
        source, target = (self.columns[roles[role]] for role in _ENDS)
        if [self.labels[source.place], self.labels[target.place]] != [1, 2]:
            file.remark(
                f"ids from columns {self.label(source.place)} and {self.label(target.place)}"
            )
        if "weight" in roles:
            file.notes["weights"] = f"column {self.label(roles['weight'])}"
        elif file.options.weight is None:
            self._warn_of_unused_weights()
        if "time" in roles and self.labels[roles["time"]] != 3:
            file.remark(f"times from column {self.label(roles['time'])}")
        for column in self.passed_over:
            if column.is_time and not file.timed:
                file.remark(f"column {self.label(column.place)} looks like times")
        file.ignore(label for place, label in enumerate(self.labels) if place not in roles.values())
        is_two_sided = sound_two_sided(self.names[source.place], self.names[target.place])
        if is_two_sided and not file.options.bipartite and source.shared(target):
            file.warn(
                f"{self.label(source.place)} and {self.label(target.place)} sound like two kinds "
                "of node, but an id in both is one node: give --bipartite to keep them apart"
            )

    def _warn_of_unused_weights(self) -> None:
        after = self.after_ids()[:1]
        for column in self.free():
            is_rating = column in after and column.is_signed
            if (is_rating or sounds_like_weight(self.names[column.place])) and column.numbers:
                self.file.warn(unused_weight("column", self.labels[column.place], column.is_signed))
                return


def choose(
    file: Reading,
    names: Sequence[str],
    sample: Sequence[Sequence[str]],
    convention: dict[str, int] | None = None,
) -> Columns:
    """Flags decide, then names, then the format's `convention`, then what the columns hold.

    `sample` is the first rows, all of one width.
    """
    choice = _Choice(file, names, sample)
    roles, usual = choice.roles, convention or {}
    choice.ends_by_name()
    for role in _ENDS:
        choice.offer(role, usual.get(role))
    choice.offer("weight", named_weight(names))
    choice.offer("time", named("time", names))
    if not roles.keys() >= set(_ENDS):
        choice.ends_by_contents()
        agree(file.agreed, tuple(choice.labels), (roles["source"], roles["target"]), file.name)
    if not names:
        for role in ("weight", "time"):
            choice.offer(role, usual.get(role))

    if file.timed and "time" not in roles:
        choice.offer("time", choice.time_by_contents())
        if "time" not in roles:
            raise file.error("a row needs two ids and a time: give --time if it has one")
        times = choice.columns[roles["time"]]
        if times.is_signed and not (names or times.rises):
            file.warn(
                f"the times in column {times.place + 1} are partly negative: are they ratings?"
            )
    if file.timed and file.options.time is None:
        choice.join_date_and_clock()
    wants_weights = not file.timed or file.options.negative == "drop"
    if wants_weights and not names and convention is None and file.options.weight is None:
        choice.offer("weight", choice.weight_by_position())
    if not file.timed:
        roles.pop("time", None)
    choice.tell()
    return Columns(
        roles["source"], roles["target"], roles.get("weight"), roles.get("time"), roles.get("clock")
    )
