import logging
from types import SimpleNamespace

import pytest

from clago_stream.transport.kafka import outage as kafka_outage
from clago_stream.transport.kafka.admin import Layout, Leader
from clago_stream.transport.kafka.client import Connector

LAYOUT = Layout("id", {0: Leader(1, 0), 1: Leader(2, 0)})


@pytest.fixture
def outage(caplog):
    caplog.set_level(logging.INFO, "clago_stream")
    return kafka_outage.Outage(Connector("nodes", "127.0.0.1:9092", None), "nodes")


@pytest.fixture
def problem_after(outage, monkeypatch):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(kafka_outage, "time", clock)

    def problem_after(seconds):
        clock.now += seconds
        outage.judge(LAYOUT, may_give_up=False)
        return outage.problem

    return problem_after


@pytest.mark.parametrize("denied", [False, True])
def test_an_outage_lasts_until_the_leaders_answer(outage, problem_after, caplog, denied):
    outage.note_unknown() if denied else outage.note_silence(100.0)
    assert problem_after(3)
    outage.note_described([0, 1])
    assert problem_after(0.1)
    assert not outage.overdue  # partitions that are being checked are waited for
    assert problem_after(3) == "topic nodes does not answer"
    outage.note_heard([0])
    assert problem_after(0.1) == "topic nodes has no answer from partition 1"
    outage.note_heard([1])
    assert problem_after(0.1) is None
    assert caplog.text.count("still trying") == caplog.text.count("answers again") == 1


def test_questions_asked_since_do_not_prolong_an_outage(outage, problem_after):
    outage.note_silence(100.0)
    assert problem_after(3)
    outage.note_described([0, 1])
    outage.note_heard([0])
    outage.note_described([0, 1])
    outage.note_heard([1])
    assert problem_after(0.1) is None


def test_a_partition_that_is_no_longer_read_owes_no_answer(outage, problem_after):
    outage.note_silence(100.0)
    assert problem_after(3)
    outage.note_described([0, 1])
    outage.note_heard([0])
    outage.note_described([0])
    assert problem_after(0.1) is None


def test_a_short_silence_is_no_outage(outage, problem_after, caplog):
    outage.note_silence(100.0)
    assert problem_after(1.5) is None
    outage.note_described([0, 1])
    assert problem_after(1.5) is None
    assert caplog.text == ""
