"""The HTTP side of queries: who may ask, and what the paths mean. docs/query.md lists them."""

import hmac
import json
import logging
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address
from socketserver import ThreadingTCPServer
from threading import BoundedSemaphore, Thread
from typing import Any
from urllib.parse import parse_qsl, unquote

from clago_stream.errors import InputError, Unavailable
from clago_stream.pipeline.query.mirror import Mirror
from clago_stream.pipeline.query.settings import QuerySettings
from clago_stream.pipeline.query.view import Answer

logger = logging.getLogger(__name__)

PAGE = 1000
MOST_PAGE = 10_000  # about a millisecond of JSON, for which the interpreter is not the stream's
MOST_CONNECTIONS = 128
IDLE_SECONDS = 10
_STOP_SECONDS = 0.05

_NUMBER = re.compile(r"[0-9]{1,18}")
_HEADERS = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.METHOD_NOT_ALLOWED: {"Allow": "GET, HEAD"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "1"},
}


def _is_loopback(address: str) -> bool:
    try:
        return ip_address(address).is_loopback
    except ValueError:
        return False


def _paging(query: str, *allowed: str) -> tuple[int, int]:
    given = dict(parse_qsl(query, keep_blank_values=True))
    for name, value in given.items():
        if name not in allowed:
            raise InputError(f"this path takes only {' and '.join(allowed)}")
        if not _NUMBER.fullmatch(value):
            raise InputError(f"{name} must be a whole number")
    offset, limit = int(given.get("offset", 0)), int(given.get("limit", PAGE))
    if not 1 <= limit <= MOST_PAGE:
        raise InputError(f"limit must be from 1 to {MOST_PAGE}")
    return offset, limit


def _answer(mirror: Mirror, target: str) -> Answer | str:
    """The answer, or else why there is none."""
    path, _, query = target.partition("?")
    kind, _, written = path.removeprefix("/").partition("/")
    try:  # the request line was read as Latin-1, and some clients send UTF-8 unescaped
        name = unquote(written.encode("latin-1"), errors="strict")
    except UnicodeError:
        raise InputError("an id must be UTF-8, URL-encoded") from None
    if kind == "nodes":
        _, limit = _paging(query, "limit")
        return mirror.ask(lambda view: view.node(name, limit)) or "no such node"
    if kind == "communities":
        page, community = _paging(query, "offset", "limit"), _NUMBER.fullmatch(name)
        found = community and mirror.ask(lambda view: view.community(int(name), *page))
        return found or "no such community"
    return "try /nodes/ID or /communities/ID"


class _Handler(BaseHTTPRequestHandler):
    server: "_Server"
    protocol_version = "HTTP/1.1"
    timeout = IDLE_SECONDS
    disable_nagle_algorithm = True  # or a kept connection waits 40 ms between headers and body

    def do_GET(self) -> None:
        if refusal := self._refusal():
            self.send_error(*refusal)
            return
        if self.headers.get("Content-Length", "0") != "0" or "Transfer-Encoding" in self.headers:
            self.close_connection = True  # a body is not read, and must not pass for a request
        try:
            answer = _answer(self.server.mirror, self.path)
        except InputError as error:
            self._send(HTTPStatus.BAD_REQUEST, {"error": str(error)})
        except Unavailable as error:
            self._send(HTTPStatus.SERVICE_UNAVAILABLE, {"error": str(error)})
        else:
            if isinstance(answer, str):
                self._send(HTTPStatus.NOT_FOUND, {"error": answer})
            else:
                self._send(HTTPStatus.OK, answer)

    def _refuse_writing(self) -> None:
        self.send_error(HTTPStatus.METHOD_NOT_ALLOWED, "queries are read-only")

    do_HEAD = do_GET
    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse_writing

    def _refusal(self) -> tuple[HTTPStatus, str] | None:
        settings = self.server.settings
        if settings.token is not None:
            scheme, _, given = self.headers.get("Authorization", "").partition(" ")
            same = hmac.compare_digest(given.strip().encode(), settings.token.encode())
            if same and scheme.lower() == "bearer":
                return None
            return HTTPStatus.UNAUTHORIZED, "send the header Authorization: Bearer TOKEN"
        # A web page can point its own name at loopback, and read the answers through a browser.
        host = re.sub(r":\d*$", "", self.headers.get("Host", "localhost")).strip("[]").lower()
        if host in ("localhost", settings.host.lower()) or _is_loopback(host):
            return None
        return HTTPStatus.FORBIDDEN, "without a token, the Host header must name loopback"

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        self.close_connection = True
        self._send(HTTPStatus(code), {"error": message or HTTPStatus(code).phrase})

    def _send(self, status: HTTPStatus, answer: Answer) -> None:
        body = f"{json.dumps(answer)}\n".encode()
        headers = {"Content-Type": "application/json", "Content-Length": str(len(body))}
        headers |= {"Cache-Control": "no-store"} | _HEADERS.get(status, {})
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests name people, and a careless client puts its token in one."""


class _Server(ThreadingTCPServer):
    """A thread for each connection, so that a stuck one holds up no other."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, family: int, address: Any, settings: QuerySettings) -> None:
        self.address_family, self.settings, self.mirror = family, settings, Mirror()
        # Unbounded, clients could take the file descriptors that checkpoints need.
        self._places = BoundedSemaphore(MOST_CONNECTIONS)
        super().__init__(address, _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), OSError):  # else the client has gone
            logger.warning(f"a query failed with {type(error).__name__}")


def _bound(settings: QuerySettings) -> _Server:
    host, port = settings.host, settings.port
    try:
        found = socket.getaddrinfo(host or None, port, 0, socket.SOCK_STREAM, 0, socket.AI_PASSIVE)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        # The very address that is bound is judged, since a name can stand for anything.
        if settings.token is None and not _is_loopback(str(address[0])):
            raise InputError(
                f"--query-host {host} is not a loopback address, so it needs a token: "
                "set CLAGO_QUERY_TOKEN, or give --query-token"
            )
        return _Server(family, address, settings)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot serve queries on {host}:{port}: {reason}") from error


@contextmanager
def serving(settings: QuerySettings) -> Iterator[Mirror]:
    """Answer from threads. Yield the mirror, whose `observe` the engine must call."""
    with _bound(settings) as server:
        Thread(target=server.serve_forever, args=[_STOP_SECONDS], name="query", daemon=True).start()
        try:
            host, port = server.socket.getsockname()[:2]
            shown = f"[{host}]" if ":" in host else host
            logger.info(f"Serving /nodes/ID and /communities/ID at http://{shown}:{port}")
            yield server.mirror
        finally:
            server.shutdown()
