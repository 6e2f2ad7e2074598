"""Which column of a table is the source, the target, the weight and the time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import is_number, number
from clago_stream.records.field_names import ROLES, named, plain_name
from clago_stream.times import DATE

_ROW_NUMBER = re.compile(r"|id|index|unnamed0|indexlevel0")  # as pandas and R name theirs
_TIME_RANGES = (
    (1900, 2100),  # years
    (19000101, 21001231),  # days, as YYYYMMDD
    (1e8, 1e19),  # Unix seconds since 1973, up to nanoseconds
)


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


def _look_like_times(cells: list[str]) -> bool:
    return all(map(DATE.match, cells)) or any(
        all(first <= number(cell) <= last for cell in cells) for first, last in _TIME_RANGES
    )


def _third_is_weight(file: Reading, cells: list[str]) -> bool:
    if cells and _look_like_times(cells):
        file.remark("column 3 looks like times (--weight 3 to weigh by it)")
        return False
    return any(map(is_number, cells))


def choose(
    file: Reading,
    names: Sequence[str],
    sample: Sequence[Sequence[str]],
    convention: dict[str, int] | None = None,
) -> Columns:
    """Flags decide, then names, then the format's `convention`, then position.

    `sample` is the first rows, all of one width. A table with `names` needs none.
    """
    width = len(names or sample[0])
    roles = {
        role: place for role in ROLES if (place := _given(file, role, names, width)) is not None
    }
    if len(set(roles.values())) < len(roles):
        raise file.error("--source, --target, --weight and --time must be different columns")

    def offer(role: str, place: int | None) -> None:
        if place is not None and place < width and place not in roles.values():
            roles.setdefault(role, place)

    for role in ROLES:
        if role != "weight" or not file.options.unweighted:
            offer(role, named(role, names) if names else (convention or {}).get(role))
    free = [place for place in range(width) if not sample or any(row[place] for row in sample)]
    free = [place for place in free if place not in roles.values()]
    missing = [role for role in ("source", "target") if role not in roles]
    if names and len(free) > len(missing) and _ROW_NUMBER.fullmatch(plain_name(names[free[0]])):
        del free[0]
    if len(free) < len(missing):
        raise file.error("an edge needs two columns of ids: give --source and --target")
    for role in missing:
        offer(role, free.pop(0))

    if free and free[0] > max(roles["source"], roles["target"]):
        if file.timed:
            offer("time", free[0])
        elif not names and convention is None and file.options.weight is None and free[0] == 2:
            cells = [row[2] for row in sample if row[2]]
            offer("weight", 2 if _third_is_weight(file, cells) else None)
    if not file.timed:
        roles.pop("time", None)
    elif "time" not in roles:
        raise file.error("a row needs two ids and a time: give --time if it has one")
    _note(file, roles, [name or place for place, name in enumerate(names or [""] * width, 1)])
    return Columns(roles["source"], roles["target"], roles.get("weight"), roles.get("time"))


def _note(file: Reading, roles: dict[str, int], labels: list[str | int]) -> None:
    source, target = labels[roles["source"]], labels[roles["target"]]
    if (source, target) != (1, 2):
        file.remark(f"ids from columns {source!r:.60} and {target!r:.60}")
    if "weight" in roles:
        file.notes["weights"] = f"column {labels[roles['weight']]!r:.60}"
    if "time" in roles and labels[roles["time"]] != 3:
        file.remark(f"times from column {labels[roles['time']]!r:.60}")
    file.ignore(label for place, label in enumerate(labels) if place not in roles.values())
