"""The package's exceptions. Each message is one line that names the cause and the place."""


class ClagoError(Exception):
    """Something failed that the input is not to blame for. The command exits with status 1."""


class Unavailable(ClagoError):
    """A service does not answer just now. Nothing was done, so the call can be repeated."""


class InputError(ClagoError, ValueError):
    """A setting, file or record is wrong. The command exits with status 2."""
