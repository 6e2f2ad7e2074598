"""TLS and SASL/PLAIN on loopback, in front of a test broker that has neither."""

import socket
import socketserver
import ssl
import struct
import subprocess
import threading
from contextlib import contextmanager, suppress

from tests.support.ports import HOST

SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE = 17, 18, 36
SASL_AUTHENTICATION_FAILED = 58


def make_certificate(folder, key_password):
    """Self-signed, so it serves as the authority, the server's and the client's."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-subj", "/CN=test", "-addext", f"subjectAltName=IP:{HOST}", "-days", "1"]
    command += ["-out", certificate, "-keyout", key, "-passout", f"pass:{key_password}"]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


def _receive(stream):
    size = stream.read(4)
    if len(size) < 4:
        raise ConnectionError
    return stream.read(int.from_bytes(size))


def _framed(body):
    return len(body).to_bytes(4) + body


def _text(data):
    return len(data).to_bytes(2) + data


def _with_sasl(response, version):
    """Add the two SASL requests to an ApiVersions response."""
    added = [
        struct.pack(">hhh", SASL_HANDSHAKE, 0, 1),
        struct.pack(">hhh", SASL_AUTHENTICATE, 0, 0),
    ]
    if response[4:6] != b"\0\0":
        return response
    width, tag = (1, b"\0") if version >= 3 else (4, b"")
    count = int.from_bytes(response[6 : 6 + width])
    end = 6 + width + (count - len(tag)) * (6 + len(tag))
    entries = response[6 + width : end] + b"".join(entry + tag for entry in added)
    return response[:6] + (count + 2).to_bytes(width) + entries + response[end:]


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        server = self.server
        with (
            suppress(OSError),
            server.tls.wrap_socket(self.request, server_side=True) as client,
            socket.create_connection((HOST, server.broker_port)) as broker,
            client.makefile("rb") as requests,
            broker.makefile("rb") as responses,
        ):
            self.admitted = server.login is None
            while True:
                request = _receive(requests)
                kind, version = struct.unpack_from(">hh", request)
                if kind in (SASL_HANDSHAKE, SASL_AUTHENTICATE):
                    response = request[4:8] + self.authenticate(kind, request)
                elif self.admitted or kind == API_VERSIONS:
                    broker.sendall(_framed(request))
                    response = self.as_ours(_receive(responses))
                    if kind == API_VERSIONS:
                        response = _with_sasl(response, version)
                else:
                    return
                client.sendall(_framed(response))

    def as_ours(self, response):
        """The broker advertises its own port, which would lead clients round the gateway."""
        ports = self.server.broker_port, self.server.server_address[1]
        return response.replace(*(HOST.encode() + port.to_bytes(4) for port in ports))

    def authenticate(self, kind, request):
        if kind == SASL_HANDSHAKE:
            return struct.pack(">hi", 0, 1) + _text(b"PLAIN")
        _, user, password = request[10 + int.from_bytes(request[8:10]) + 4 :].split(b"\0")
        self.admitted = (user.decode(), password.decode()) == self.server.login
        if self.admitted:
            return struct.pack(">hhi", 0, -1, 0)
        # It quotes the password, as a careless server might.
        return SASL_AUTHENTICATION_FAILED.to_bytes(2) + _text(b"refused " + password) + bytes(4)


@contextmanager
def gateway(broker_port, certificate, key, key_password, login=None):
    """Yield its address. It wants `login`, (user, password), or else a client certificate."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key, key_password)
    if login is None:
        tls.load_verify_locations(certificate)
        tls.verify_mode = ssl.CERT_REQUIRED
    with socketserver.ThreadingTCPServer((HOST, 0), _Connection) as server:
        server.daemon_threads = True
        server.tls, server.broker_port, server.login = tls, broker_port, login
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"{HOST}:{server.server_address[1]}"
        finally:
            server.shutdown()
