"""Streams to consume, and ways to watch a consumer."""

import time
from contextlib import closing
from dataclasses import fields
from functools import partial

import numpy as np

from clago_stream import InputError
from clago_stream.checkpoint.folder import read_newest
from clago_stream.pipeline import consumer
from clago_stream.pipeline.clag_engine import ClagEngine
from clago_stream.pipeline.producer import produce
from clago_stream.pipeline.settings import ConsumerSettings
from clago_stream.settings import ModelChoices
from clago_stream.transport.address import Address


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


def produced(path, graph, passes=1):
    with closing(Address(path).sink()) as sink:
        produce(graph, sink, passes, 0)
    return Address(path)


def consume(address, folder, open_engine=None, **keywords):
    """The library's consumer, in this process. Each keyword goes to the settings that have it."""

    def taken(kind):
        return kind(
            **{each.name: keywords.pop(each.name) for each in fields(kind) if each.name in keywords}
        )

    engine = open_engine or partial(ClagEngine.open, choices=taken(ModelChoices))
    settings = taken(ConsumerSettings)
    return consumer.consume(address, folder, engine, settings, **keywords)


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


def wait_for(condition, process):
    deadline = time.monotonic() + 240  # room for a first compilation on a busy machine
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.001)
