"""Kubernetes gives a pod variables for each service, so a service named clago-* makes CLAGO_*."""

import os
import re

_NUMBER = "[0-9]+"
_IP = r"[0-9]+(\.[0-9]+){3}|[0-9a-f]*:[0-9a-f:.]+"
_PROTOCOL = "tcp|udp|sctp"
_URL = f"({_PROTOCOL})://.+:{_NUMBER}"
_EACH_PORT = f"PORT_{_NUMBER}_({_PROTOCOL.upper()})"
# What follows the service's name, and its value. Both must fit, or it is the user's own variable.
_LINKS = {
    "SERVICE_HOST": _IP,
    r"SERVICE_PORT(_\w+)?": _NUMBER,
    "PORT": _URL,
    _EACH_PORT: _URL,
    f"{_EACH_PORT}_PROTO": _PROTOCOL,
    f"{_EACH_PORT}_PORT": _NUMBER,
    f"{_EACH_PORT}_ADDR": _IP,
}


def forget_service_links() -> None:
    for variable, value in list(os.environ.items()):
        if variable.startswith("CLAGO_") and any(
            re.fullmatch(rf"\w+_{ending}", variable) and re.fullmatch(shape, value)
            for ending, shape in _LINKS.items()
        ):
            del os.environ[variable]
