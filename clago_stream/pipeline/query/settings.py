"""Where queries are answered, and who may ask."""

import re
from dataclasses import dataclass, field

from clago_stream.errors import InputError


@dataclass(frozen=True)
class QuerySettings:
    """Port 0 takes a free one. Without a token, only a loopback address is served."""

    port: int
    host: str = "127.0.0.1"
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.token is not None:
            token = self.token.strip()  # a secret read from a file ends in a line feed
            if not re.fullmatch(r"[!-~]+", token):
                raise InputError("the query token must be ASCII letters, digits and signs")
            object.__setattr__(self, "token", token)
