"""Check the user's settings for kafka-python. No message here shows a value."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

from clago_stream.errors import InputError

# Ours, since kafka-python takes only an object. But for the file, the names are librdkafka's.
ENDPOINT = "sasl_oauthbearer_token_endpoint_url"
CLIENT_ID = "sasl_oauthbearer_client_id"
SECRET = "sasl_oauthbearer_client_secret"
SCOPE = "sasl_oauthbearer_scope"
EXTENSIONS = "sasl_oauthbearer_extensions"
TOKEN_FILE = "sasl_oauthbearer_token_file"
_OAUTH = (ENDPOINT, CLIENT_ID, SECRET, SCOPE, EXTENSIONS, TOKEN_FILE)
_URL = re.compile(r"https?://(\[[0-9a-f:.]+\]|[\w.-]+)(:[0-9]{1,5})?([/?][!-~]*)?", re.A | re.I)
_EXTENSION = re.compile(r"(?!auth=)[A-Za-z]+=[ -~]+")  # RFC 7628, 3.1

_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(_OAUTH),
    **KafkaAdminClient.DEFAULT_CONFIG,
    **KafkaConsumer.DEFAULT_CONFIG,
    **KafkaProducer.DEFAULT_CONFIG,
}
# Counting each record once depends on these.
_FIXED = {
    "allow_auto_create_topics",
    "auto_offset_reset",
    "enable_auto_commit",
    "group_instance_id",
    "isolation_level",
    "key_deserializer",
    "key_serializer",
    "transactional_id",
    "value_deserializer",
    "value_serializer",
}
_FLAGS = {"bootstrap_servers": "--bootstrap-servers", "group_id": "--group"}
_CHOICES: dict[str, dict[str, Any]] = {
    "acks": {"all": -1, "-1": -1, "1": 1},  # not 0, which would hide a failed send
    "compression_type": {"none": None} | {name: name for name in ("gzip", "snappy", "lz4", "zstd")},
    "security_protocol": {
        name.lower(): name for name in ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
    },
}
_TRUTH = {"true": True, "false": False, "1": True, "0": False}
# kafka-python's default shows each setting's type, except for these, where it is None.
_NUMBERS = {"receive_buffer_bytes", "send_buffer_bytes"}
_OBJECTS = {"sasl_kerberos_name", "sasl_oauth_token_provider", "ssl_context"}
_SECRETS = ("proxy_url", "sasl_plain_password", "socks5_proxy", "ssl_password", SECRET)


class _Secret(str):
    """kafka-python's debug lines can print a client's whole configuration."""

    def __repr__(self) -> str:
        return "'***'"


def check_name(name: str, place: str = "") -> None:
    if name not in _DEFAULTS:
        close = get_close_matches(name, _DEFAULTS, 1, 0.8)
        hint = f": did you mean {close[0]}?" if close else ""
        raise InputError(f"{place}{name} is not a setting of kafka-python{hint}")
    if name in _FIXED or name in _FLAGS:
        hint = f" here: use {_FLAGS[name]}" if name in _FLAGS else ""
        raise InputError(f"{place}the Kafka setting {name} cannot be changed{hint}")


def typed(name: str, value: object, place: str) -> Any:
    """A value from TOML or the environment, as the type that kafka-python expects."""
    check_name(name, place)
    default, text = _DEFAULTS[name], str(value).strip().lower()
    if name in _CHOICES or isinstance(default, bool):
        choices = _CHOICES.get(name, _TRUTH)
        if text in choices:
            return choices[text]
        wanted = "one of " + ", ".join(choices)
    elif name in _NUMBERS or isinstance(default, int | float):
        if re.fullmatch("[0-9]{1,18}", text):
            return int(text)
        wanted = "a whole number, 0 or more"
    elif name == "api_version":
        if isinstance(value, str) and re.fullmatch(r"[0-9]{1,3}(\.[0-9]{1,3}){1,3}", text):
            return tuple(map(int, text.split(".")))
        wanted = 'text such as "3.9"'
    elif name not in _OBJECTS and isinstance(default, str | None):
        if isinstance(value, str):
            return value
        wanted = "text, in quotes"
    else:
        wanted = "a Python object, which a file or a variable cannot give"
    raise InputError(f"{place}{name} must be {wanted}")


def check_security(settings: Mapping[str, Any]) -> None:
    """Refuse what kafka-python would ignore, or report only as a broker that does not answer."""
    protocol = settings.get("security_protocol", "PLAINTEXT")
    for name in settings:
        layer = name.partition("_")[0].upper()
        if layer in ("SSL", "SASL") and layer not in protocol:
            raise InputError(f"the Kafka setting {name} needs a security_protocol with {layer}")
    needed = ["sasl_mechanism"] if "SASL" in protocol else []
    if str(settings.get("sasl_mechanism")).startswith(("PLAIN", "SCRAM")):
        needed += ["sasl_plain_username", "sasl_plain_password"]
    for name in needed:
        if not settings.get(name):
            raise InputError(f"security_protocol {protocol} needs the Kafka setting {name}")
    _check_oauth(settings)
    for name in ("ssl_cafile", "ssl_certfile", "ssl_crlfile", "ssl_keyfile", TOKEN_FILE):
        if settings.get(name):
            try:
                open(settings[name], "rb").close()  # noqa: PTH123
            except OSError as error:
                # Not the path: people paste the key itself here.
                raise InputError(f"cannot read the file in {name}: {error.strerror}") from None


def _check_oauth(settings: Mapping[str, Any]) -> None:
    given = [name for name in _OAUTH if settings.get(name)]
    if settings.get("sasl_mechanism") != "OAUTHBEARER":
        if given:
            raise InputError(f"the Kafka setting {given[0]} needs sasl_mechanism OAUTHBEARER")
    elif TOKEN_FILE in given:
        if unused := [name for name in given if name not in (TOKEN_FILE, EXTENSIONS)]:
            raise InputError(f"give the Kafka setting {TOKEN_FILE} or {unused[0]}, not both")
    elif ENDPOINT in given:
        if missing := [name for name in (CLIENT_ID, SECRET) if name not in given]:
            raise InputError(f"{ENDPOINT} needs the Kafka setting {missing[0]}")
        if not _URL.fullmatch(settings[ENDPOINT]):
            raise InputError(f"{ENDPOINT} must be https://HOST/PATH or http://..., with no user")
    elif given or not settings.get("sasl_oauth_token_provider"):
        raise InputError(f"OAUTHBEARER needs the Kafka setting {ENDPOINT} or {TOKEN_FILE}")
    oauth_extensions(settings)


def oauth_extensions(settings: Mapping[str, Any]) -> dict[str, str]:
    pairs = [each.strip() for each in (settings.get(EXTENSIONS) or "").split(",") if each.strip()]
    if not all(map(_EXTENSION.fullmatch, pairs)):
        raise InputError(f"{EXTENSIONS} must be NAME=VALUE,... with names of letters only")
    return dict(pair.split("=", 1) for pair in pairs)


def masked(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _Secret(value) if name in _SECRETS and isinstance(value, str) else value
        for name, value in settings.items()
    }


def without_secrets(text: str, settings: Mapping[str, Any]) -> str:
    """For words that come from kafka-python or from a broker."""
    secrets = [value for value in settings.values() if isinstance(value, _Secret) and value]
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
