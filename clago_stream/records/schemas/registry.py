"""Schemas from a registry that speaks Confluent's REST interface."""

import json
import ssl
import time
from base64 import b64encode
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from clago_stream.errors import ClagoError, InputError, Unavailable
from clago_stream.records.settings import MessageSettings

ANSWER_SECONDS = 5  # a stopping consumer waits this long at most
MAX_ANSWER_BYTES = 8 << 20  # a registry keeps a schema in one Kafka message of 1 MiB
MAX_REFERENCES = 256
_NO_SUCH_SCHEMA = 40403
_SPREAD_SECONDS = 0.5  # a new schema takes a moment to reach a registry's other nodes
_LIKELY_IDS = 1 << 24  # ids count up from 1 or 100,001. Higher ones are junk, not worth a wait.


class Schema(NamedTuple):
    """`references` are those that it needs, by name, each after its own."""

    kind: str  # AVRO, PROTOBUF or JSON
    text: str
    references: dict[str, str]


class Registry:
    def __init__(self, settings: MessageSettings) -> None:
        self.name = f"the schema registry at {settings.schema_registry}"
        self._url, self._login = settings.schema_registry, settings.schema_registry_auth
        try:
            self._tls = ssl.create_default_context(cafile=settings.schema_registry_ca)
        except OSError as error:
            reason = error.strerror or error
            raise InputError(
                f"cannot use --schema-registry-ca {settings.schema_registry_ca}: {reason}"
            ) from None

    def schema(self, schema_id: int) -> Schema | None:
        """None if the registry says that it has none. If it says nothing, raise Unavailable."""
        found = self._get(f"/schemas/ids/{schema_id}")
        if found is None and schema_id < _LIKELY_IDS:
            time.sleep(_SPREAD_SECONDS)
            found = self._get(f"/schemas/ids/{schema_id}")
        if found is None:
            return None
        references: dict[str, str] = {}
        try:
            self._follow(found, references, set())
            return Schema(str(found.get("schemaType") or "AVRO"), str(found["schema"]), references)
        except (AttributeError, LookupError, TypeError):
            raise self._strange(f"for schema {schema_id}") from None

    def _follow(self, found: Any, references: dict[str, str], asked: set[str]) -> None:
        for each in found.get("references") or () if found.get("schemaType") != "JSON" else ():
            if each["name"] not in asked and len(asked) < MAX_REFERENCES:
                asked.add(each["name"])
                subject, version = (
                    quote(str(each[key]), safe="") for key in ("subject", "version")
                )
                inner = self._get(f"/subjects/{subject}/versions/{version}", "&deleted=true")
                self._follow(inner, references, asked)
                references[str(each["name"])] = str(inner["schema"])

    def _get(self, path: str, query: str = "") -> Any:
        request = Request(f"{self._url}{path}?format=serialized{query}")
        request.add_header("Accept", "application/vnd.schemaregistry.v1+json, application/json")
        if self._login is not None:  # not to wherever a redirect leads
            login = b64encode(self._login.encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {login}")
        try:
            try:
                answer = urlopen(request, timeout=ANSWER_SECONDS, context=self._tls)
            except HTTPError as refusal:
                answer = refusal
            with answer:
                status, body = answer.status, answer.read(MAX_ANSWER_BYTES)
                if answer.length and len(body) < MAX_ANSWER_BYTES:
                    raise HTTPException("its answer was cut short")
        except (OSError, HTTPException) as error:
            reason = getattr(error, "reason", None) or error
            if isinstance(reason, ssl.SSLCertVerificationError):
                raise ClagoError(
                    f"{self.name} is not trusted ({reason.verify_message}): "
                    "give --schema-registry-ca"
                ) from None
            raise Unavailable(f"{self.name} does not answer: {reason}") from None
        return self._content(status, body)

    def _content(self, status: int, body: bytes) -> Any:
        if status >= 500 or status in (408, 429):
            raise Unavailable(f"{self.name} does not answer: status {status}")
        if status in (401, 403):
            raise ClagoError(
                f"{self.name} refuses the login (status {status}): check CLAGO_SCHEMA_REGISTRY_AUTH"
            )
        try:
            content = json.loads(body)
        except (ValueError, RecursionError):
            content = None
        if status == 404 and type(content) is dict and content.get("error_code") == _NO_SUCH_SCHEMA:
            return None
        if status != 200 or type(content) is not dict:
            raise self._strange(f"with status {status}")
        return content

    def _strange(self, how: str) -> ClagoError:
        return ClagoError(f"{self.name} answers {how} as no registry would: check the URL")
