"""`clago compile`."""

import logging
import tempfile
import time
from pathlib import Path

from clago_stream.cli.rehearsal import helped, rehearse
from clago_stream.errors import ClagoError

logger = logging.getLogger(__name__)


def compile() -> None:
    """Compile every kernel now, so that no later command has to."""
    from clago_stream.model.jit import cache_folder

    if (kept := cache_folder()) is None:
        raise ClagoError("there is nowhere to keep the kernels: set NUMBA_CACHE_DIR to a folder")
    logger.info("Compiling every kernel for this machine. It can take a minute.")
    started = time.perf_counter()
    with helped("rest"), tempfile.TemporaryDirectory(prefix="clago-") as folder:
        rehearse(Path(folder))
    logger.info(f"The kernels are ready after {time.perf_counter() - started:.0f} s, in {kept}.")
