"""`produce --resume` leaves each record on the stream once."""

import signal
import subprocess
import sys
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from clago_stream.records.parts import Assembler, Joined
from clago_stream.transport.address import Address
from tests.support.commands import clago
from tests.support.streams import log_of
from tests.support.topics import read, values_of

# The command, killed for real as it is about to send a given message.
DYING = """
import os, runpy, signal, sys
from itertools import count
from clago_stream.transport.kafka.sink import KafkaSink
from clago_stream.transport.log.sink import LogSink

def dying(send, sent=count(), last=int(sys.argv.pop(1))):
    def instead(sink, *message, **options):
        if next(sent) == last:
            getattr(sink, "flush", int)()
            os.kill(os.getpid(), signal.SIGKILL)
        send(sink, *message, **options)
    return instead

KafkaSink.send_to, LogSink.send = dying(KafkaSink.send_to), dying(LogSink.send)
runpy.run_module("clago_stream", run_name="__main__")
"""
NODES = 120_001


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    """With wide ids and weights, its hub's record takes three parts."""
    path = tmp_path_factory.mktemp("star") / "edges.txt"
    path.write_text("".join(f"{2**40} {leaf} 2\n" for leaf in range(NODES - 1)))
    return path


@pytest.fixture(scope="module")
def whole(star):
    """The messages of a run of two passes that nothing stops."""
    clago("produce", star, "--passes", 2, "--log", star.with_name("log"))
    return values_of(read(Address(star.with_name("log")))[0])


@pytest.fixture(params=["log", pytest.param("topic", marks=pytest.mark.kafka)])
def stream(request, tmp_path, topic):
    if request.param == "log":
        return Address(tmp_path / "log"), ("--log", tmp_path / "log")
    servers = request.getfixturevalue("bootstrap_servers")
    flags = ("--topic", topic, "--bootstrap-servers", servers, "--partitions", 3)
    return Address(None, topic, servers), flags


def frames_on(address):
    """A broken run of parts shows as a frame that no producer made."""
    assembler = Assembler()
    values = values_of(assembler.join(read(address)[0]))
    assert not assembler.unfinished()
    return Counter(each.frame if isinstance(each, Joined) else bytes(each) for each in values)


def first_parts(values):
    return [at for at, each in enumerate(values) if each[2] == 1 and each[12] == 0]


def kill_at(message, *arguments):
    command = [sys.executable, "-c", DYING, *map(str, (message, "produce", *arguments))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == -signal.SIGKILL, done.stderr


def test_killed_runs_add_up_to_one(star, whole, stream):
    address, flags = stream
    run, (first, second) = (star, "--passes", 2, *flags), first_parts(whole)
    kill_at(first + 1, *run)  # inside the hub's record
    kill_at(1, *run, "--resume")  # inside it again
    kill_at(second - first - 2, *run, "--resume")  # just before the same frame comes again
    said = clago("produce", *run, "--resume").stderr
    assert f"of the {2 * NODES:,} records: sending the rest" in said
    assert "warning" not in said
    assert frames_on(address) == frames_on(Address(star.with_name("log")))


def test_partitions_that_got_different_shares_are_filled_up(star, whole, bootstrap_servers, topic):
    address, (hub, _) = Address(None, topic, bootstrap_servers), first_parts(whole)
    plain = [each for each in whole if each[2] == 0]
    with closing(address.sink(3)) as sink:
        shares = [*plain[0::3], *whole[hub : hub + 2]], [*plain[1::3][:2], whole[hub]], plain[5:6]
        for partition, values in enumerate(shares):
            for value in values:
                sink.send_to(partition, bytes(value))
    flags = ("--topic", topic, "--bootstrap-servers", bootstrap_servers)
    clago("produce", star, "--passes", 2, *flags, "--resume", "--spill-dir", star.parent)
    assert frames_on(address) == frames_on(Address(star.with_name("log")))


def test_a_torn_message_is_sent_again(star, whole, tmp_path):
    log = log_of(tmp_path / "log", map(bytes, whole[:3]))
    log.log.write_bytes(log.log.read_bytes()[:-1000])
    clago("produce", star, "--passes", 2, "--log", log.log, "--resume")
    assert frames_on(log) == frames_on(Address(star.with_name("log")))


def test_it_says_what_else_the_stream_holds(tmp_path, stream):
    (address, flags), graph = stream, tmp_path / "edges.txt"
    np.savetxt(graph, [(node, node + 1) for node in range(99)], "%d")

    def run(*more):
        return clago("produce", graph, *flags, *more).stderr, frames_on(address).total()

    said, frames = run("--resume", "--passes", 2)
    assert "sending everything" in said and "Sent 200 records" in said and frames == 2
    said, frames = run("--resume", "--passes", 3)
    assert "holds 200 of the 300" in said and "Sent 100 records" in said and frames == 3
    assert run("--passes", 3)[1] == 6
    said, frames = run("--resume", "--passes", 3)
    assert "nothing is missing" in said and "more than once" in said and frames == 6
    said, frames = run("--resume", "--passes", 1, "--seed", 1)
    assert "also holds 6 frames of another graph or of other settings" in said and frames == 7
