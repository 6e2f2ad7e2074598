"""`--config`: defaults for a command's options, read from TOML."""

import tomllib
from pathlib import Path
from typing import Any

import typer

from clago_stream.errors import InputError


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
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
    tables = {
        name: _settings(shared.pop(name), options[name], f"{path}, [{name}]")
        for name in commands
        if isinstance(shared.get(name), dict)
    }
    defaults = _settings(shared, set().union(*options.values()), str(path))
    context.default_map = defaults | tables.get(str(context.command.name), {})
    return path
