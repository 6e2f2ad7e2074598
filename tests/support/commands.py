"""Run `clago` as users do: in a process of its own."""

import os
import subprocess
import sys


def command_line(*arguments):
    return [sys.executable, "-m", "clago_stream", *map(str, arguments)]


def clago(*arguments, status=0, env=None, **options):
    """Run to the end, and check the exit status and that no traceback was shown."""
    done = subprocess.run(
        command_line(*arguments),
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | (env or {}),
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done
