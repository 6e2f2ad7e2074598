"""Commands forked from a warm process, since imports and kernels take most of a short run."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.preloaded"])


def _command(arguments, cwd, environment, outputs):
    for descriptor, pipe in enumerate(outputs, 1):
        with pipe:
            os.dup2(pipe.fileno(), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["clago", *arguments]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C

    from clago_stream.cli.app import main

    main()


def _text(pipe):
    with pipe:
        return os.fdopen(os.dup(pipe.fileno()))


class Forked:
    """A `clago` process, as `subprocess.Popen` shows one. Leaving its `with` block kills it."""

    def __init__(self, *arguments, cwd=None, env=None):
        self.args = list(map(str, arguments))
        reading, writing = zip(*(_context.Pipe(duplex=False) for _ in range(2)), strict=True)
        given = self.args, cwd or Path.cwd(), os.environ | (env or {}), writing
        self._process = _context.Process(target=_command, args=given)
        self._process.start()
        self.pid = self._process.pid
        self.stdout, self.stderr = map(_text, reading)
        for pipe in writing:
            pipe.close()

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self, timeout):
        with ThreadPoolExecutor(2) as threads:
            texts = [threads.submit(each.read) for each in (self.stdout, self.stderr)]
            try:
                self.wait(timeout)
            finally:
                self.kill()
        return [each.result() for each in texts]

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.wait()
        self.stdout.close()
        self.stderr.close()
