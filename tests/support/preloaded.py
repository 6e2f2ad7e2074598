"""Importing this loads what most commands need. It must start no thread: a fork would lose it."""

from importlib import import_module

from typer.main import get_command

from clago_stream import Clago
from clago_stream.cli.app import build_app
from tests.support.graphs import nested_blocks

for name in ("fit.finalize", "pipeline.consumer", "transport.kafka.sink", "transport.kafka.source"):
    import_module(f"clago_stream.{name}")
get_command(build_app())
Clago(threads=1).fit(nested_blocks(2, 2, 30))
Clago(threads=1).partial_fit([(0, [1])])
