"""`clago demo`."""

import logging
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from clago_stream.cli import options
from clago_stream.cli.consume import consume
from clago_stream.cli.finalize import finalize
from clago_stream.cli.generate import generate
from clago_stream.cli.produce import produce
from clago_stream.cli.results import check_output
from clago_stream.cli.score import score

NODES = 10_000  # the paper's second benchmark: done in a second, and not trivial

logger = logging.getLogger(__name__)


def _step(command: Callable[..., Any], *arguments: Path, **flags: Any) -> Any:
    """Run a command, and show how to type it."""

    def shown(value: Any) -> str:
        return value.name if isinstance(value, Path) else str(value)

    words = ["clago", command.__name__, *map(shown, arguments)]
    for name, value in flags.items():
        words += ["--" + name.replace("_", "-")] + ([] if value is True else [shown(value)])
    logger.info("\n$ " + " ".join(words))
    return command(*arguments, **flags)


def demo(
    output: options.Output = Path("clago-demo"),
    seed: Annotated[int, options.option("--seed", "Seed of the generated graph.")] = 0,
) -> None:
    """Run the whole pipeline on a generated graph. It needs no broker."""
    check_output(output)
    with tempfile.TemporaryDirectory(prefix="clago-") as scratch:
        graph, log, checkpoints = (Path(scratch, name) for name in ("lfr", "lfr.log", "state"))
        _step(generate, output=graph, nodes=NODES, seed=seed)
        _step(produce, graph.with_suffix(".edges.gz"), log=log)
        interrupted = _step(consume, log=log, checkpoint_dir=checkpoints, until_end=True)
        if interrupted:
            raise KeyboardInterrupt
        _step(finalize, checkpoints, output=output, log=log)
        _step(score, output, graph.with_suffix(".cmty"))
