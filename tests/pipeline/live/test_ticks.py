from types import SimpleNamespace

import pytest

from clago_stream.pipeline.live import ticks
from clago_stream.records.message import Message


@pytest.mark.parametrize("lag", [None, 5])
def test_busy_partitions_are_settled_while_another_is_away(monkeypatch, lag):
    monkeypatch.setattr(ticks, "TRICKLE_SECONDS", 0)
    message = Message(0, 0, 1, None, b"")
    source = SimpleNamespace(connected=False, lag=lambda: lag, poll=lambda timeout: [message])
    (tick,) = ticks.Ticker(60, lambda: True, owed=True).poll(source, 0.1, 0)
    assert tick.partition == ticks.TICKS
    assert tick.timestamp is None  # or edges would age while their renewals cannot be read
