"""The flags that let a live consumer answer queries."""

from functools import partial
from typing import Annotated

from clago_stream.cli.flags.groups import Flags, option
from clago_stream.cli.flags.live import LiveFlags
from clago_stream.errors import InputError
from clago_stream.pipeline.query.settings import QuerySettings

_query = partial(option, heading="Queries, with --live")


def _query_settings(
    live: LiveFlags,
    query_port: Annotated[
        int | None, _query("--query-port", "Serve /nodes/ID and /communities/ID.", min=0, max=65535)
    ] = None,
    query_host: Annotated[
        str | None, _query("--query-host", f"Their address (default: {QuerySettings.host}).")
    ] = None,
    query_token: Annotated[
        str | None, _query("--query-token", "Bearer token; needed beyond loopback.")
    ] = None,
) -> QuerySettings | None:
    for flag, value in (("--query-port", query_port), ("--query-host", query_host)):
        if live is None and value is not None:
            raise InputError(f"{flag} needs --live")
    if query_port is None:
        return None
    return QuerySettings(
        query_port, QuerySettings.host if query_host is None else query_host, query_token
    )


QueryFlags = Annotated[QuerySettings | None, Flags(_query_settings)]
