"""Streams to consume, and ways to watch a consumer."""

import subprocess
import time
from contextlib import closing, contextmanager

import numpy as np

from clago_stream import InputError
from clago_stream.stream.address import Address
from clago_stream.stream.checkpoint import read_newest
from tests.commands import command_line


def random_records(count, nodes=300, seed=0):
    """New ids keep appearing to the end, so a node table that ran ahead would show."""
    random = np.random.default_rng(seed)
    for place in range(count):
        node, *neighbours = random.choice(10 + nodes * place // count, 6, replace=False).tolist()
        yield [node, neighbours]


def send(address, values):
    with closing(address.sink()) as sink:
        for value in values:
            sink.send(value)
    return address


def log_of(path, values):
    return send(Address(path), values)


def saved_records(folder):
    try:
        return read_newest(folder, with_arrays=False)[1].metadata["counters"]["records"]
    except InputError:
        return 0


def content(checkpoint):
    """All that a result depends on, in a form that `==` compares."""
    arrays = {name: array.tobytes() for name, array in checkpoint.arrays.items()}
    return arrays, checkpoint.metadata["counters"]


def saved_content(folder):
    return content(read_newest(folder)[1])


@contextmanager
def running(*arguments):
    with subprocess.Popen(command_line(*arguments), stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process):
    deadline = time.monotonic() + 240  # room for a first compilation on a busy machine
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.001)
