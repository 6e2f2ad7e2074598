"""Prometheus metrics and a health check over HTTP. docs/monitoring.md lists them."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from clago_stream.errors import InputError
from clago_stream.pipeline.status import RATE_SECONDS, Status

logger = logging.getLogger(__name__)


class _Figures(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status, source = self._status, self._status.source
        yield GaugeMetricFamily("clago_healthy", "1 if /health says ok.", not status.problem())
        if source is None:
            return  # counters at 0 before a resume would look like a reset and then a burst
        yield CounterMetricFamily("clago_records", "Records applied.", status.records)
        yield CounterMetricFamily("clago_rejected", "Messages set aside.", status.rejected)
        if status.late is not None and status.ahead is not None:
            yield CounterMetricFamily("clago_late", "Records too old for the clock.", status.late)
            yield CounterMetricFamily("clago_ahead", "Records too far ahead.", status.ahead)
        saved = status.checkpoint_time
        age = None if saved is None else max(0.0, time.time() - saved)
        gauges = (
            ("records_per_second", f"Over the last {RATE_SECONDS} seconds.", status.rate()),
            ("lag", "Offsets not yet read: messages of a topic, bytes of a log.", source.lag()),
            ("checkpoint_age_seconds", "Since the newest checkpoint.", age),
            ("checkpoint_duration_seconds", "To make the last one.", status.checkpoint_seconds),
            ("communities", "As of the newest checkpoint.", status.communities),
            ("clock", "The latest time that a record has set.", status.clock),
        )
        for name, meaning, value in gauges:
            if value is not None:
                yield GaugeMetricFamily(f"clago_{name}", meaning, value)


@contextmanager
def serving(status: Status, host: str, port: int) -> Iterator[None]:
    """Answer /metrics and /health from a thread. Port 0 takes a free one."""
    registry = CollectorRegistry()
    registry.register(_Figures(status))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot serve metrics on {host}:{port}: {reason}") from error
    metrics: Any = server.get_app()

    def route(request: dict[str, Any], respond: Any) -> Iterable[bytes]:
        if request["PATH_INFO"] == "/metrics":
            return list(metrics(request, respond))
        code, text = "404 Not Found", "try /metrics or /health"
        if request["PATH_INFO"] == "/health":
            problem = status.problem()
            code, text = ("503 Service Unavailable", problem) if problem else ("200 OK", "ok")
        respond(code, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{text}\n".encode(errors="replace")]

    server.set_app(route)
    shown = f"[{host}]" if ":" in host else host
    logger.info(f"Serving /metrics and /health at http://{shown}:{server.server_port}")
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
