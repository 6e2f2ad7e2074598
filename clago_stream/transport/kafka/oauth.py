"""Tokens for SASL OAUTHBEARER, from a file or from an endpoint's client-credentials grant."""

import json
import logging
import re
import ssl
import threading
import time
from base64 import b64encode
from collections import deque
from collections.abc import Mapping
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, urlencode
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

from kafka.errors import KafkaConnectionError
from kafka.net.sasl.oauth import AbstractTokenProvider

from clago_stream.transport.kafka import settings as names

logger = logging.getLogger(__name__)

# Clients log in again after 85% or more of a session, and must find a newer token then.
REFRESH_PART = 0.8
# Many connections may log in at once: they share one failure, or a token of unknown life.
PAUSE_SECONDS = 1.0
# A client's other connections wait while it asks for a token.
ENDPOINT_SECONDS = 5.0
MOST_BYTES = 1 << 20

_TOKEN = re.compile(r"[\x21-\x7e]+")
# RFC 6749, 5.2. The rest of a refusal is free text, which may quote the secret.
_REFUSAL = re.compile(
    rb"invalid_(request|client|grant|scope)|unauthorized_client|unsupported_grant_type"
)


class NoTokenError(KafkaConnectionError):  # type: ignore[misc]
    """Retriable, so that a follower outlasts the endpoint's outage as it does a broker's."""

    def __str__(self) -> str:
        return f"no OAuth token: {self.args[0]}"


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        """urllib would send the secret on to wherever it is pointed."""


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """kafka-python asks at every login, from each client's own thread."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self._lock = threading.Lock()
        self._recent: deque[str] = deque(maxlen=8)
        self._ask_at = self._expires_at = 0.0
        self._failure: str | None = None

    def token(self) -> str:
        with self._lock:
            if time.monotonic() >= self._ask_at:
                self._renew()
            if self._failure and time.monotonic() >= self._expires_at:
                raise NoTokenError(self._failure)
            return self._recent[-1]

    def extensions(self) -> dict[str, str]:
        return names.oauth_extensions(self._settings)

    def hide(self, text: str) -> str:
        for token in sorted(self._recent.copy(), key=len, reverse=True):
            text = text.replace(token, "***")
        return text

    def _renew(self) -> None:
        asked_at, from_file = time.monotonic(), self._settings.get(names.TOKEN_FILE)
        try:
            token, seconds = (self._read(), 0.0) if from_file else self._request()
        except NoTokenError as error:
            if self._recent and not self._failure:  # at the start, the command fails with it
                logger.warning("cannot renew the OAuth token, still trying: %s", error.args[0])
            self._failure, self._ask_at = error.args[0], time.monotonic() + PAUSE_SECONDS
            return
        if not self._recent or token != self._recent[-1]:
            self._recent.append(token)
        self._failure, self._expires_at = None, asked_at + seconds
        self._ask_at = asked_at + (0 if from_file else REFRESH_PART * seconds or PAUSE_SECONDS)

    def _read(self) -> str:
        try:
            with Path(self._settings[names.TOKEN_FILE]).open("rb") as file:
                token = file.read(MOST_BYTES).decode("latin-1").strip()
        except OSError as error:
            raise NoTokenError(f"cannot read {names.TOKEN_FILE}: {error.strerror}") from None
        if not _TOKEN.fullmatch(token):
            raise NoTokenError(f"{names.TOKEN_FILE} must hold a token and nothing else")
        return token

    def _request(self) -> tuple[str, float]:
        """A token, and the seconds that it lasts: 0 if the endpoint does not say."""
        try:
            answer = json.loads(self._post())
            token, seconds = answer["access_token"], float(answer.get("expires_in") or 0)
            if _TOKEN.fullmatch(token) and seconds >= 0:
                return token, seconds
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            pass
        raise NoTokenError("the token endpoint's answer is not an access token in JSON")

    def _post(self) -> bytes:
        settings, form = self._settings, {"grant_type": "client_credentials"}
        if settings.get(names.SCOPE):
            form["scope"] = settings[names.SCOPE]
        login = ":".join(quote(settings[n], safe="") for n in (names.CLIENT_ID, names.SECRET))
        headers = {
            "Authorization": f"Basic {b64encode(login.encode()).decode()}",
            "Accept": "application/json",
        }
        request = Request(settings[names.ENDPOINT], urlencode(form).encode(), headers)
        try:
            tls = ssl.create_default_context()
            if settings.get("ssl_cafile"):
                tls.load_verify_locations(settings["ssl_cafile"])
            opener = build_opener(_NoRedirects, HTTPSHandler(context=tls))
            try:
                with opener.open(request, timeout=ENDPOINT_SECONDS) as response:
                    return bytes(response.read(MOST_BYTES))
            except HTTPError as error:
                with error:
                    code = _REFUSAL.search(error.read(MOST_BYTES))
                why = f" ({code[0].decode()})" if code else ""
                raise NoTokenError(f"the token endpoint answers HTTP {error.code}{why}") from None
        except OSError as error:
            cause = getattr(error, "reason", None) or error
            raise NoTokenError(f"cannot reach the token endpoint: {cause}") from None
        except HTTPException:
            raise NoTokenError("the token endpoint's answer is not HTTP") from None
