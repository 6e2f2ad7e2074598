"""The names that people give to an edge's source, target, weight and time."""

import re
from collections.abc import Sequence

_NOUN = "(node|vertex|user|gene|protein|person|author|account|character|name|label|id)"
ROLES = {  # the likelier names first
    "source": (
        f"(source|src|from){_NOUN}*",
        f"(start|sender|origin|head|u|i|v1){_NOUN}*|{_NOUN}+(1|a|from|source|src)(id)?",
    ),
    "target": (
        f"(target|tgt|dst|dest|destination|to){_NOUN}*",
        f"(end|receiver|recipient|tail|v|j|v2){_NOUN}*|{_NOUN}+(2|b|to|target|dst)(id)?",
    ),
    "weight": ("(edge)?weights?", "w|wt|value|count|strength"),
    "time": ("time|timestamp|datetime|unixtime", "date|t|ts|year|created(at)?"),
}


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def named(role: str, names: Sequence[str], surely: bool = False) -> int | None:
    """The place of the name that people give to this role, if one is there."""
    for pattern in ROLES[role][: 1 if surely else None]:
        for place, name in enumerate(names):
            if re.fullmatch(pattern, plain_name(name)):
                return place
    return None
