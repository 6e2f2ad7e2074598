"""How messages in a team's own schema are read."""

from functools import partial
from pathlib import Path
from typing import Annotated

from clago_stream.cli.flags.groups import Flags, option
from clago_stream.records.settings import MESSAGE_FORMATS, MessageSettings

_messages = partial(option, heading="Messages")
_field = partial(_messages, metavar="PATH")

Text = str | None


def _message_settings(
    source_field: Annotated[
        Text, _field("--source-field", "An edge's first id, such as payer.id.")
    ] = None,
    target_field: Annotated[Text, _field("--target-field", "An edge's second id.")] = None,
    weight_field: Annotated[Text, _field("--weight-field", "An edge's weight, or none.")] = None,
    time_field: Annotated[Text, _field("--time-field", "An edge's time, or none.")] = None,
    message_format: Annotated[
        Text, _messages("--message-format", "Default: auto.", metavar="|".join(MESSAGE_FORMATS))
    ] = None,
    schema: Annotated[
        Path | None, _messages("--schema", "The Avro or Protobuf schema.", metavar="FILE")
    ] = None,
    schema_registry: Annotated[
        Text, _messages("--schema-registry", "Where the schemas are.", metavar="URL")
    ] = None,
    schema_registry_ca: Annotated[
        Path | None,
        _messages("--schema-registry-ca", "The authority of its certificate.", metavar="FILE"),
    ] = None,
    schema_registry_auth: Annotated[
        Text,
        _messages(
            "--schema-registry-auth",
            "Its login. Prefer CLAGO_SCHEMA_REGISTRY_AUTH.",
            metavar="USER:PASSWORD",
        ),
    ] = None,
) -> MessageSettings:
    fields = (source_field, target_field, weight_field, time_field)
    registry = (schema_registry, schema_registry_ca, schema_registry_auth)
    return MessageSettings(*fields, message_format, schema, *registry)


MessageFlags = Annotated[MessageSettings, Flags(_message_settings)]
