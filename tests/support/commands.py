"""Run `clago` as users do: in a process of its own."""

import os
import subprocess
import sys

from tests.support.forking import Forked

TIMEOUT_SECONDS = 300


def command_line(*arguments):
    return [sys.executable, "-m", "clago_stream", *map(str, arguments)]


def clago(*arguments, status=0, cwd=None, env=None, fresh=False, **options):
    """Run to the end, and check the exit status and that no traceback was shown.

    With `fresh` or one of `subprocess.run`'s options, a new interpreter starts.
    """
    if fresh or options:
        done = subprocess.run(
            command_line(*arguments),
            capture_output=True,
            text=True,
            timeout=TIMEOUT_SECONDS,
            cwd=cwd,
            env=os.environ | (env or {}),
            **options,
        )
    else:
        with Forked(*arguments, cwd=cwd, env=env) as process:
            printed = process.communicate(TIMEOUT_SECONDS)
        done = subprocess.CompletedProcess(process.args, process.returncode, *printed)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done
