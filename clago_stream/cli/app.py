"""The `clago` command: its subcommands, and how failures become exit statuses."""

import gc
import logging
import sys
from importlib import import_module

import typer

from clago_stream.cli.console import start_logging
from clago_stream.errors import ClagoError, InputError

# Each is the function of that name in the module of that name, in the order `--help` shows.
COMMANDS = ("demo", "run", "produce", "consume", "finalize", "inspect", "generate", "score")

logger = logging.getLogger(__name__)


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Overlapping community detection for graphs that arrive as a stream.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        app.command()(getattr(import_module(f"clago_stream.cli.{name}"), name))
    return app


def main() -> None:
    # Imports make many objects and little garbage. Looking through them, as they load and again
    # at exit, would take a quarter of a small graph's run.
    gc.set_threshold(200_000)
    start_logging()
    try:
        build_app()(prog_name="clago")
    except (ClagoError, OSError) as error:
        logger.error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        logger.error("out of memory: %s", error)
        sys.exit(1)
    finally:
        gc.freeze()
