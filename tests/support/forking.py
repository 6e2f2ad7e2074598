"""Commands forked from a warm process, since imports and kernels take most of a short run."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.preloaded"])


def _command(arguments, cwd, environment, outputs):
    for descriptor, path in enumerate(outputs, 1):
        with path.open("ab") as file:
            os.dup2(file.fileno(), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["clago", *arguments]

    from clago_stream.cli.app import main

    main()


def run_forked(arguments, cwd, timeout):
    """As `subprocess.run` of `clago`, with its output as text."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        given = arguments, cwd or Path.cwd(), dict(os.environ), outputs
        process = _context.Process(target=_command, args=given)
        process.start()
        try:
            process.join(timeout)
            if process.is_alive():
                raise subprocess.TimeoutExpired(arguments, timeout)
        finally:
            process.kill()
            process.join()
        printed = (path.read_text() for path in outputs)
        return subprocess.CompletedProcess(arguments, process.exitcode, *printed)
