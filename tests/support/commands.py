"""Run `clago` as users do: in a process of its own."""

import os
import subprocess
import sys

from tests.support.forking import run_forked

TIMEOUT_SECONDS = 300


def command_line(*arguments):
    return [sys.executable, "-m", "clago_stream", *map(str, arguments)]


def clago(*arguments, status=0, cwd=None, env=None, **options):
    """Run to the end, and check the exit status and that no traceback was shown.

    With `env` or one of `subprocess.run`'s options, the interpreter starts afresh.
    """
    if env is None and not options:
        done = run_forked(list(map(str, arguments)), cwd, TIMEOUT_SECONDS)
    else:
        done = subprocess.run(
            command_line(*arguments),
            capture_output=True,
            text=True,
            timeout=TIMEOUT_SECONDS,
            cwd=cwd,
            env=os.environ | (env or {}),
            **options,
        )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done
