"""Connect although one of the bootstrap servers hangs."""

import threading
from concurrent.futures import Future, InvalidStateError, wait
from contextlib import suppress
from typing import Any

HEAD_START_SECONDS = 1.0  # a healthy server has answered by then, and only one client is made


class FirstToAnswer:
    """Stands for a client class. kafka-python spends all its time on the first server it picks."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def __call__(self, bootstrap_servers: list[str], **settings: Any) -> Any:
        first: Future[Any] = Future()

        def attempt(servers: list[str]) -> None:
            try:
                made = self._client(bootstrap_servers=servers, **settings)
            except Exception as error:
                if servers is bootstrap_servers:  # so failing takes no longer than without this
                    with suppress(InvalidStateError):
                        first.set_exception(error)
                return
            try:
                first.set_result(made)
            except InvalidStateError:
                made.close()

        def start(servers: list[str]) -> None:
            threading.Thread(target=attempt, args=[servers], name="connect", daemon=True).start()

        start(bootstrap_servers)
        if len(bootstrap_servers) > 1 and not wait([first], HEAD_START_SECONDS).done:
            for server in set(bootstrap_servers):
                start([server])
        return first.result()
