"""`--config`: defaults for a command's options, and settings for Kafka's clients."""

import os
import tomllib
from pathlib import Path
from typing import Any

import typer

from clago_stream.errors import InputError

KAFKA_PREFIX = "CLAGO_KAFKA_"

# A pipe, as in `--config <(decrypt ...)`, can be read only once.
_piped: dict[Path, str] = {}


def _read(path: Path) -> dict[str, Any]:
    try:
        text = _piped.get(path) or path.read_text(encoding="utf-8-sig")
        if not path.is_file():
            _piped[path] = text
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error


def _settings(table: dict[str, Any], known: set[str], place: str) -> dict[str, str]:
    """Turn a table into the text that the flags would carry, so both are checked alike."""
    settings = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            raise InputError(f"{place}: unknown setting {key!r}")
        settings[name] = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return settings


def apply_config(context: typer.Context, path: Path | None) -> Path | None:
    """Top-level keys serve every command that has the option; a [command] table beats them."""
    if path is None:
        return None
    commands = context.find_root().command.commands  # type: ignore[attr-defined]
    options = {name: {each.name for each in command.params} for name, command in commands.items()}
    shared = _read(path)
    shared.pop("kafka", None)  # for `client_settings`
    tables = {
        name: _settings(shared.pop(name), options[name], f"{path}, [{name}]")
        for name in commands
        if isinstance(shared.get(name), dict)
    }
    defaults = _settings(shared, set().union(*options.values()), str(path))
    defaults |= tables.get(str(context.command.name), {})
    repeatable = {each.name for each in context.command.params if each.multiple}
    context.default_map = {
        name: [value] if name in repeatable else value for name, value in defaults.items()
    }
    return path


def client_settings(config: Path | None) -> dict[str, Any]:
    """Settings for kafka-python: the file's [kafka] table, under the CLAGO_KAFKA_* variables."""
    from clago_stream.transport.kafka.settings import typed

    table = _read(config).get("kafka", {}) if config else {}
    if not isinstance(table, dict):
        raise InputError(f"{config}: kafka must be a table, [kafka]")
    given = [(key.replace("-", "_"), value, f"{config}, [kafka]: ") for key, value in table.items()]
    given += [
        (variable.removeprefix(KAFKA_PREFIX).lower(), value, f"{variable}: ")
        for variable, value in os.environ.items()
        if variable.startswith(KAFKA_PREFIX) and value  # empty means unset, as for the flags
    ]
    return {name: typed(name, value, place) for name, value, place in given}
