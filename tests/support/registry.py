"""A schema registry on loopback: as much of Confluent's REST interface as its serializers use."""

import json
import re
import ssl
import threading
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from tests.support.ports import HOST


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self._send(*self.server.answer(urlsplit(self.path).path, self.headers, None))

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._send(*self.server.answer(urlsplit(self.path).path, self.headers, body))

    def _send(self, status, content):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


class Registry(ThreadingHTTPServer):
    """`login` is USER:PASSWORD. While `failing` is a status, that is every answer."""

    def __init__(self, port=0, certificate=None):
        super().__init__((HOST, port), _Handler)
        self.schemas, self.subjects, self.asked = [], {}, []
        self.login = self.failing = None
        self.url = f"http{'s' * bool(certificate)}://{HOST}:{self.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)

    def register(self, subject, schema):
        schema = {
            key: schema[key] for key in ("schema", "schemaType", "references") if key in schema
        }
        for known in (self.schemas, self.subjects.setdefault(subject, [])):
            if schema not in known:
                known.append(schema)
        version = self.subjects[subject].index(schema) + 1
        return schema | {
            "id": self.schemas.index(schema) + 1,
            "subject": subject,
            "version": version,
        }

    def answer(self, path, headers, body):
        self.asked.append(path)
        if self.failing:
            return self.failing, {}
        if (
            self.login
            and headers["Authorization"] != f"Basic {b64encode(self.login.encode()).decode()}"
        ):
            return 401, {"error_code": 401}
        if found := re.fullmatch(r"/schemas/ids/(\d+)", path):
            known = 0 < int(found[1]) <= len(self.schemas)
            return (200, self.schemas[int(found[1]) - 1]) if known else (404, {"error_code": 40403})
        if found := re.fullmatch(r"/subjects/(.+?)(?:/versions(?:/(\d+))?)?", path):
            subject = unquote(found[1])
            return 200, self.register(subject, body or self.subjects[subject][int(found[2]) - 1])
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
