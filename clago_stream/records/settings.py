"""How to read messages that are in a team's own schema."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from clago_stream.errors import InputError

MESSAGE_FORMATS = ("auto", "debezium", "avro", "protobuf")
NO_FIELD = "none"


@dataclass(frozen=True)
class MessageSettings:
    """Fields are dotted paths. None leaves a value to the checkpoint, or to detection."""

    source_field: str | None = None
    target_field: str | None = None
    weight_field: str | None = None
    time_field: str | None = None
    message_format: str | None = None
    schema: Path | None = None
    schema_registry: str | None = None
    schema_registry_ca: Path | None = None
    schema_registry_auth: str | None = field(default=None, repr=False)  # USER:PASSWORD

    def __post_init__(self) -> None:
        if self.message_format not in (None, *MESSAGE_FORMATS):
            choices = ", ".join(MESSAGE_FORMATS)
            raise InputError(
                f"message-format must be one of {choices}, not {self.message_format!r}"
            )
        if self.source_field is not None and self.source_field == self.target_field:
            raise InputError("--source-field and --target-field must be different fields")
        if self.schema is not None and self.schema_registry is not None:
            raise InputError(
                "--schema and --schema-registry both give the schema: give one of them"
            )
        for name in ("schema", "schema_registry_ca"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, Path(getattr(self, name)).absolute())
        if self.schema_registry is not None:
            self._take_login(self.schema_registry)
        if self.schema_registry_auth is not None and ":" not in self.schema_registry_auth:
            raise InputError("--schema-registry-auth must be USER:PASSWORD")

    def _take_login(self, given: str) -> None:
        """Move a user and password out of the URL, which is shown and saved."""
        try:
            url = urlsplit(given)
            is_url = url.scheme in ("http", "https") and url.hostname and url.port != 0
        except ValueError:
            is_url = False
        if not is_url or "@" in url.path + url.query + url.fragment:
            raise InputError("--schema-registry must be a URL such as https://HOST:8081")
        login, _, host = url.netloc.rpartition("@")
        object.__setattr__(self, "schema_registry", f"{url.scheme}://{host}{url.path}".rstrip("/"))
        if login and self.schema_registry_auth is None:
            object.__setattr__(self, "schema_registry_auth", unquote(login))

    def saved(self) -> dict[str, str]:
        """For a checkpoint: all that was given, but the password."""
        given = asdict(replace(self, schema_registry_auth=None))
        return {name: str(value) for name, value in given.items() if value is not None}

    def over(self, saved: dict[str, Any]) -> Self:
        """With a checkpoint's values where none is given here."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.schema or self.schema_registry:
            saved = saved | {"schema": None, "schema_registry": None}
        return type(self)(**saved | given)


USUAL = MessageSettings()
