"""Servers for the relay to talk to."""

import contextlib
import socket
import socketserver
import ssl
import subprocess
import threading
from typing import NamedTuple

import dns.exception
import dns.message
import dns.query

from support.machine import accepts, program, unused_port, wait_for
from support.messages import SOA, response


class Heard(NamedTuple):
    """One query that a ScriptedServer received."""

    name: str
    message: dns.message.Message
    over_tcp: bool
    port: int


def ordinary(question):
    if question.question[0].rdtype == 1:
        return response(question, "@ 600 A 198.51.100.7")
    return response(question, authority=[SOA])


class _Datagram(socketserver.BaseRequestHandler):
    def handle(self):
        wire, sock = self.request
        question = dns.message.from_wire(wire)
        for reply in self.server.peer.replies(question, False, self.client_address[1]):
            with contextlib.suppress(OSError):
                sock.sendto(reply, self.client_address)


class _Stream(socketserver.BaseRequestHandler):
    def handle(self):
        peer, sock = self.server.peer, self.request
        with contextlib.suppress(OSError, EOFError, ValueError):
            if peer.tls:
                sock = peer.tls.wrap_socket(sock, server_side=True)
            peer.connections.append(sock)
            while True:
                question, _ = dns.query.receive_tcp(sock)
                if sock not in peer.ignored:
                    for reply in peer.replies(question, True, self.client_address[1]):
                        sock.sendall(len(reply).to_bytes(2) + reply)


class ScriptedServer:
    """A DNS server.

    `behave(question)` returns a message, bytes, a list of those, or None for no reply.
    """

    def __init__(self, tls=None, port=None):
        self.port = port or unused_port()
        self.spec = f"127.0.0.1:{self.port}"
        self.behave = ordinary
        self.tls = tls
        self.heard, self.connections, self.ignored = [], [], []
        self._servers = [
            socketserver.ThreadingUDPServer(("127.0.0.1", self.port), _Datagram),
            socketserver.ThreadingTCPServer(("127.0.0.1", self.port), _Stream),
        ]
        for server in self._servers:
            server.peer, server.daemon_threads = self, True
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()

    def replies(self, question, over_tcp, port):
        name = question.question[0].name.to_text(omit_final_dot=True)
        self.heard.append(Heard(name, question, over_tcp, port))
        given = self.behave(question) or []
        size = 65535 if over_tcp else max(question.payload, 512)
        return [
            reply
            if isinstance(reply, bytes)
            else reply.to_wire(max_size=size, prefer_truncation=True, want_shuffle=False)
            for reply in (given if isinstance(given, list) else [given])
        ]

    def count(self, name):
        return sum(heard.name == name for heard in self.heard)

    def hang_up(self):
        for sock in self.connections:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)

    def close_tcp(self):
        server = self._servers.pop()
        server.shutdown()
        server.server_close()

    def close(self):
        for server in self._servers:
            server.shutdown()
            server.server_close()
        self.hang_up()


@contextlib.contextmanager
def daemon(port, name, *arguments):
    """Run a system program, and wait until it accepts connections."""
    process = subprocess.Popen([program(name), *map(str, arguments)], stdout=subprocess.DEVNULL)
    try:
        wait_for(lambda: accepts(port))
        yield process
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def unbound(folder, pem):
    """Run Unbound, with one address for all of example.org. Yield its port for each scheme."""
    ports = {scheme: unused_port() for scheme in ("udp", "tls", "https")}
    settings = [
        *(f"interface: 127.0.0.1@{port}" for port in ports.values()),
        f"tls-port: {ports['tls']}",
        f"https-port: {ports['https']}",
        f'tls-service-key: "{pem}"',
        f'tls-service-pem: "{pem}"',
        *(f'{name}: ""' for name in ("username", "chroot", "pidfile")),
        "use-syslog: no",
        'local-zone: "." refuse',
        'local-zone: "example.org." redirect',
        'local-data: "example.org. 600 A 198.51.100.53"',
        *(f"""local-data: 'example.org. 600 TXT "{n:0200}"'""" for n in range(12)),
    ]
    config = folder / "unbound.conf"
    config.write_text("server:\n" + "".join(f"  {line}\n" for line in settings))
    with daemon(ports["https"], "unbound", "-d", "-c", config):
        yield ports | {"tcp": ports["udp"]}


def server_context(pem, alpn=()):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    context.set_alpn_protocols(alpn)
    return context
