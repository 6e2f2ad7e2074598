"""Receive large fetches with fewer system calls, copies and page faults than kafka-python takes."""

import ctypes
from contextlib import suppress
from functools import cache
from types import SimpleNamespace
from typing import Any

from kafka.net.transport import KafkaTCPTransport
from kafka.protocol.frame import KafkaBytes

RECEIVE_BYTES = 1 << 20  # the client asks for 4 kB, and gives up the GIL each time

# glibc's. A fetch's buffers are then reused, where each would be mapped and faulted in afresh.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES, _MAPPED_ABOVE_BYTES = 32 << 20, 8 << 20


def _read(self: Any, count: int | None = None) -> bytes:
    start = self._idx
    self._idx = len(self) if count is None else min(start + count, len(self))
    return bytes(memoryview(self)[start : self._idx])  # a slice of a bytearray would be a copy


@cache
def speed_up_receiving() -> None:
    """For the whole process. It changes no behaviour."""
    receive = KafkaTCPTransport._sock_recv

    def receive_more(self: Any) -> Any:
        socket = SimpleNamespace(recv=lambda _: self._sock.recv(RECEIVE_BYTES))
        return receive(SimpleNamespace(_sock=socket))

    KafkaTCPTransport._sock_recv, KafkaBytes.read = receive_more, _read
    with suppress(AttributeError, OSError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _MAPPED_ABOVE_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
