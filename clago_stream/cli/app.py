"""The `clago` command: its subcommands, and how failures become exit statuses."""

import gc
import logging
import os
import sys
from contextlib import nullcontext
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from clago_stream.cli.console import logs_json, set_log_format, start_logging
from clago_stream.cli.flags.groups import GroupedHelp
from clago_stream.cli.flags.kubernetes import forget_service_links
from clago_stream.cli.rehearsal import helped
from clago_stream.errors import ClagoError, InputError

# Each is the function of that name in the module of that name, in the order `--help` shows.
COMMANDS = (
    "demo",
    "run",
    "produce",
    "consume",
    "finalize",
    "inspect",
    "track",
    "generate",
    "score",
    "report",
    "compile",
)
_FITTING = ("demo", "run", "finalize", "track")

logger = logging.getLogger(__name__)


# Typer has no public name for it, and takes it from Click or from its own copy of Click.
_UsageError: Any = typer.BadParameter.__base__


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except _UsageError as error:
            if logs_json():
                raise InputError(error.format_message()) from error
            raise


def _show_version(asked: bool) -> None:
    if not asked:
        return
    from importlib.metadata import version

    from clago_stream.checkpoint.format import FORMAT_VERSION as CHECKPOINT_VERSION
    from clago_stream.records.frame import VERSION as FRAME_VERSION
    from clago_stream.transport.log.format import FORMAT_VERSION as LOG_VERSION

    print(f"clago-stream {version('clago-stream')}")
    print(
        f"Writes formats: checkpoint {CHECKPOINT_VERSION}, log {LOG_VERSION}, frame {FRAME_VERSION}"
    )
    raise typer.Exit


def _global_flags(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            help="Show the version, and the formats that it writes.",
            callback=_show_version,
            is_eager=True,
        ),
    ] = False,
) -> None:
    """Typer takes the flags of `clago` itself from this function."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=_Commands,
        help="Overlapping community detection for graphs that arrive as a stream.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_global_flags)
    for name in COMMANDS:
        app.command(cls=GroupedHelp)(getattr(import_module(f"clago_stream.cli.{name}"), name))
    return app


def main() -> None:
    # Imports make many objects and little garbage. Looking through them, as they load and again
    # at exit, would take a quarter of a small graph's run.
    gc.set_threshold(200_000)
    start_logging()
    forget_service_links()
    try:
        set_log_format(os.environ.get("CLAGO_LOG_FORMAT") or "plain")
        with helped("fit") if set(sys.argv[1:2]) & set(_FITTING) else nullcontext():
            build_app()(prog_name="clago")
    except (ClagoError, OSError) as error:
        logger.error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        logger.error("out of memory: %s", error)
        sys.exit(1)
    except Exception as error:
        if not logs_json():
            raise
        logger.exception("internal error: %r", error)
        sys.exit(1)
    finally:
        gc.freeze()
