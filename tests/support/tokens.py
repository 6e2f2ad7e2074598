"""An OAuth token endpoint on loopback, whose unsigned tokens Apache Kafka can check."""

import json
import ssl
import subprocess
import threading
import time
import uuid
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from tests.support.ports import HOST

SECRET = "correct+horse/battery"
SCOPE = "kafka"


def make_certificate(folder):
    """Self-signed, so it serves the authority, server and client. SECRET locks the key."""
    certificate, key = folder / "ca.pem", folder / "key.pem"
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-subj", "/CN=test", "-addext", f"subjectAltName=IP:{HOST}", "-days", "1"]
    command += ["-out", certificate, "-keyout", key, "-passout", f"pass:{SECRET}"]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


def make_token(seconds=600, scope=SCOPE):
    claims = {"sub": "clago", "scope": scope, "exp": time.time() + seconds, "jti": uuid.uuid4().hex}
    parts = (json.dumps(each).encode() for each in ({"alg": "none"}, claims))
    return "".join(urlsafe_b64encode(each).decode().rstrip("=") + "." for each in parts)


class _Grant(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        login = b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        login = [unquote_plus(each) for each in login.split(":")]
        server.requests += 1
        if server.answer:
            status, body = server.answer
        elif login != ["clago", SECRET] or form["grant_type"] != "client_credentials":
            # It quotes the secret, as a careless server might.
            status, body = 401, {"error": "invalid_client", "error_description": login[1]}
        else:
            server.issued.append(make_token(server.seconds, form.get("scope", "none")))
            status, body = 200, {"access_token": server.issued[-1], "expires_in": server.seconds}
        self.send_response(status)
        self.send_header("Location", server.url)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


class TokenServer(ThreadingHTTPServer):
    """Tokens last `seconds`. Set `answer` to a status and a body to give those instead."""

    def __init__(self, certificate=None):
        super().__init__((HOST, 0), _Grant)
        self.seconds, self.answer, self.issued, self.requests = 600, None, [], 0
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(*certificate, SECRET)
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if certificate else 'http'}://{HOST}:{self.server_port}/token"
        self.settings = {
            "sasl_mechanism": "OAUTHBEARER",
            "sasl_oauthbearer_token_endpoint_url": self.url,
            "sasl_oauthbearer_client_id": "clago",
            "sasl_oauthbearer_client_secret": SECRET,
            "sasl_oauthbearer_scope": SCOPE,
        }

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
