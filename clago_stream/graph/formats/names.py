"""What a table's header says, beyond the names that messages use too."""

import re
from collections.abc import Iterator, Sequence

from clago_stream.records.field_names import ROLES, named, plain_name

_ENDS = (
    *zip(ROLES["source"], ROLES["target"], strict=True),
    ("subj(ect)?(id)?", "obj(ect)?(id)?"),
    (r"\w*(interactor|participant)a", r"\w*(interactor|participant)b"),  # BioGRID, PSI-MITAB
)
_STRING_SCORE = "combinedscore"
_LIKE_A_WEIGHT = re.compile(
    r"\w*(weights?|score|strength|count|rating|similarity|correlation|frequency|confidence)"
    r"|w|wt|n|value|freq|corr?|sign|amount|capacity|flow|intensity|probability|volume"
)
_ACTORS = "(user|customer|person|member|author|actor|student|reviewer|voter|buyer)"
_THINGS = "(item|movie|film|product|book|paper|song|track|artist|event|group|course|tag|business)"
_LABEL = re.compile(rf"({_ACTORS}|{_THINGS})(id|name)?|\w{{3,}}_(id|name)")


def named_ends(names: Sequence[str]) -> Iterator[tuple[int, int]]:
    """The pairs of places whose names say source and target, the likeliest first."""
    plain = list(map(plain_name, names))
    for patterns in _ENDS:
        sources, targets = (
            [place for place, name in enumerate(plain) if re.fullmatch(pattern, name)]
            for pattern in patterns
        )
        yield from zip(sources, targets, strict=False)
    source, target = named("source", names), named("target", names)
    if source is not None and target is not None:
        yield source, target


def named_weight(names: Sequence[str]) -> int | None:
    plain = list(map(plain_name, names))
    place = named("weight", names)
    return plain.index(_STRING_SCORE) if place is None and _STRING_SCORE in plain else place


def sounds_like_weight(name: str) -> bool:
    """Enough for a warning, though not to weigh by."""
    return bool(_LIKE_A_WEIGHT.fullmatch(plain_name(name)))


def sounds_like_label(name: str) -> bool:
    return bool(_LABEL.fullmatch(name.casefold()) or _LABEL.fullmatch(plain_name(name)))


def sound_two_sided(*names: str) -> bool:
    """As `userId` and `movieId` do."""
    return all(
        any(re.fullmatch(f"{kind}(id)?", plain_name(name)) for name in names)
        for kind in (_ACTORS, _THINGS)
    )
