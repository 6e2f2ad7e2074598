"""Which column of a table is the source, the target, the weight and the time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from clago_stream.graph.formats.contents import Contents
from clago_stream.graph.formats.id_columns import id_columns
from clago_stream.graph.formats.names import (
    named_ends,
    named_weight,
    sound_two_sided,
    sounds_like_weight,
)
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import is_number
from clago_stream.graph.notes import unused_weight
from clago_stream.records.field_names import ROLES, named, plain_name

_ROW_NUMBER = re.compile(r"|id|index|unnamed0|indexlevel0")  # as pandas and R name theirs
_ENDS = ("source", "target")


class Columns(NamedTuple):
    """Places, from 0."""

    source: int
    target: int
    weight: int | None
    time: int | None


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
        is_open = role != "weight" or not self.file.options.unweighted
        if (
            place is not None
            and place < len(self.columns)
            and is_open
            and place not in self.roles.values()
        ):
            self.roles.setdefault(role, place)

    def free(self) -> list[Contents]:
        unused = (each for each in self.columns if each.place not in self.roles.values())
        return [each for each in unused if not each.cells or any(each.cells)]

    def after_ids(self) -> list[Contents]:
        return [
            each for each in self.free() if each.place > max(map(self.roles.__getitem__, _ENDS))
        ]

    def label(self, place: int) -> str:
        return f"{self.labels[place]!r:.60}"

    def ends_by_name(self) -> None:
        """`start` and `end` may be dates, and BioGRID writes `-` for ids that it lacks."""

        def is_unfit(pair: tuple[int, int]) -> bool:
            ends = [self.columns[place] for place in pair]
            is_period = (
                all(end.is_time for end in ends) and named("source", self.names, True) is None
            )
            return is_period or any("-" in end.cells for end in ends)

        if pair := min(named_ends(self.names), key=is_unfit, default=None):
            for role, place in zip(_ENDS, pair, strict=True):
                self.offer(role, place)

    def ends_by_contents(self) -> None:
        known = [self.columns[self.roles[role]] for role in _ENDS if role in self.roles]
        free, missing = self.free(), [role for role in _ENDS if role not in self.roles]
        first = self.names[free[0].place] if free else ""
        if (
            any(self.names)
            and len(free) > len(missing)
            and _ROW_NUMBER.fullmatch(plain_name(first))
        ):
            del free[0]
        if len(free) < len(missing):
            raise self.file.error("an edge needs two columns of ids: give --source and --target")
        usual = [each.place for each in (*known, *free)][:2]
        *found, sure = id_columns([*known, *free], first_is_id=bool(known))
        if not known and (lone := self._lone_name(free)) is not None and lone.place not in found:
            # A `source` with no `target` may say where the row came from.
            usual = [lone.place, free[0].place]
            if lone.shared(free[0]):
                found, sure = usual, True
            else:
                sure = sure and self.columns[found[0]].shared(self.columns[found[1]]) > 0
        if not sure:
            raise self.file.error(
                "the ids may be in columns {} and {}, or in {} and {}: ".format(
                    *map(self.label, usual + found)
                )
                + "give --source {} --target {}, or --source {} --target {}".format(
                    *(at + 1 for at in usual + found)
                )
            )
        for role, place in zip(missing, found[len(known) :], strict=True):
            self.offer(role, place)
        self.passed_over = [
            each for each in free if each.place < max(found) and each.place not in found
        ]

    def _lone_name(self, free: list[Contents]) -> Contents | None:
        names = [self.names[each.place] for each in free]
        return next((free[at] for role in _ENDS if (at := named(role, names)) is not None), None)

    def time_by_contents(self) -> int | None:
        free = [each for each in self.free() if not sounds_like_weight(self.names[each.place])]
        usual = next((each for each in self.after_ids() if each in free), None)
        if usual is not None and usual.may_be_time:
            return usual.place
        numeric = [
            each
            for each in free
            if each.numbers and not _ROW_NUMBER.fullmatch(plain_name(self.names[each.place]) or "?")
        ]
        likely = (
            [each for each in free if each.is_time]
            or [each for each in numeric if each is usual and each.rises]
            or [each for each in numeric if each.may_be_time]
            or [each for each in numeric if each.rises and not each.counts_rows and each.place]
            or [
                each
                for each in numeric
                if each in self.passed_over and each.rises and not each.counts_rows
            ]
            or [each for each in numeric if each is usual or self._rivals(each, usual)]
        )
        if len(likely) > 1:
            one, two = (each.place for each in likely[:2])
            raise self.file.error(
                f"the times may be in column {self.label(one)} or in {self.label(two)}: give "
                f"--time {one + 1} or --time {two + 1}"
            )
        return likely[0].place if likely else usual.place if usual else None

    def _rivals(self, column: Contents, usual: Contents | None) -> bool:
        if usual is None or not usual.numbers:
            return column.place > 0 or column in self.passed_over
        is_finer = len(column.counts) > len(usual.counts)
        return column.place > usual.place and column.kind == "integer" and is_finer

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
            name = self.names[column.place]
            if (
                sounds_like_weight(name) or (column in after and column.is_signed)
            ) and column.numbers:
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
        file.agree_on(tuple(choice.labels), (roles["source"], roles["target"]))
    if not names:
        for role in ("weight", "time"):
            choice.offer(role, usual.get(role))

    if file.timed and "time" not in roles:
        choice.offer("time", choice.time_by_contents())
        if "time" not in roles:
            raise file.error("a row needs two ids and a time: give --time if it has one")
    wants_weights = not file.timed or file.options.negative == "drop"
    if wants_weights and not names and convention is None and file.options.weight is None:
        choice.offer("weight", choice.weight_by_position())
    if not file.timed:
        roles.pop("time", None)
    choice.tell()
    return Columns(roles["source"], roles["target"], roles.get("weight"), roles.get("time"))
