"""The service that reads from the relay's ports."""

import socket
from collections.abc import Callable
from functools import partial
from typing import Any

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.task import deferLater
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.net import batch
from dnsrelay.net.descriptor import SocketReader
from dnsrelay.net.endpoint import quiet_factory
from dnsrelay.net.outbox import Outbox
from dnsrelay.periodic import TICK_SECONDS, PeriodicTask
from dnsrelay.platform import monotonic_for
from dnsrelay.platform.datagrams import KNOWS_DESTINATION, Send
from dnsrelay.platform.multimessage import fastest_datagrams
from dnsrelay.problems import Problem, Problems
from dnsrelay.server.acceptor import Acceptor
from dnsrelay.server.bridge import DatagramBridge
from dnsrelay.server.certificate import DNS_OVER_HTTPS, DNS_OVER_TLS, Certificate
from dnsrelay.server.connections import Connections
from dnsrelay.server.dispatcher import Dispatcher
from dnsrelay.server.encrypted import EncryptedFactory
from dnsrelay.server.https.listener import DoHSite
from dnsrelay.server.ports import ListenerKind, Ports
from dnsrelay.server.sockets import is_wildcard
from dnsrelay.server.stream import PlainStream, QueryStream
from dnsrelay.wire.render import Channel

_READS_PER_TURN = 8  # per reactor turn, so that the other sockets are served too
_BUSY = 4  # after a read with this many packets, more are probably waiting
_SECONDS_TO_FINISH = 5
_IDLE_CHECK_SECONDS = 0.5
_SWEEP_SECONDS = 60
_ADDRESS_SECONDS = 2
_DATAGRAM = Channel.DATAGRAM  # looking up a member of an Enum is slow


class DatagramListener(SocketReader):
    """Reads queries from one UDP socket in batches, and passes them to the dispatcher."""

    def __init__(self, reactor: Any, sock: socket.socket, dispatcher: Dispatcher) -> None:
        super().__init__(sock)
        self._reactor = reactor
        self._dispatcher = dispatcher
        wildcard = KNOWS_DESTINATION and is_wildcard(sock.getsockname()[0])
        self.datagrams = fastest_datagrams(sock, wildcard)
        self._send_later = Outbox(reactor, self.datagrams.send).add
        self._hooks = dispatcher.hooks

    def start(self) -> None:
        self._reactor.addReader(self)

    def stop(self) -> None:
        """Stop reading. The socket stays open for the replies that are still pending."""
        self._reactor.removeReader(self)

    def doRead(self) -> None:
        try:
            with batch.CURRENT:
                self._serve_waiting()
        except Exception:  # if an exception escaped, the reactor would close the port permanently
            log.logger.failure("Cannot serve a datagram")

    def _serve_waiting(self) -> None:
        datagrams, serve, sender = self.datagrams, self._dispatcher.serve, self._sender
        for _ in range(_READS_PER_TURN):
            packets, hosts = datagrams.receive()
            if packets:
                datagrams.answer(serve(packets, hosts, sender, _DATAGRAM))
            if len(packets) < _BUSY:
                break

    def _sender(self, index: int) -> Send:
        send = partial(self._send_later, self.datagrams.peer(index))
        if self._hooks is None:
            return send
        return DatagramBridge(self._hooks, send, self._socket, self.datagrams.port(index))


class Listeners(MultiService):
    """Runs a listener on each bound socket, and follows address and certificate changes."""

    def __init__(
        self, reactor: Any, ports: Ports, certificate: Certificate, dispatcher: Dispatcher
    ) -> None:
        super().__init__()
        self._reactor = reactor
        self._ports = ports
        self._certificate = certificate
        self._problems = Problems()
        self._dispatcher = dispatcher
        self._active: dict[socket.socket, DatagramListener | Acceptor] = {}
        self._connections = connections = Connections(monotonic_for(reactor))
        self._factories = _stream_factories(reactor, certificate, dispatcher, connections)
        self.addService(PeriodicTask(reactor, _IDLE_CHECK_SECONDS, connections.close_idle))
        self.addService(PeriodicTask(reactor, _SWEEP_SECONDS, dispatcher.sweep))
        if ports.may_change:
            self.addService(PeriodicTask(reactor, _ADDRESS_SECONDS, self._follow_addresses))
        if certificate.in_use:
            self.addService(PeriodicTask(reactor, TICK_SECONDS, self._follow_certificate))

    def problems(self) -> list[Problem]:
        self._report()
        return list(self._problems)

    def _report(self) -> None:
        now = self._reactor.seconds()
        self._problems.replace([*self._ports.problems(), *self._certificate.problems(now)])

    async def _follow_certificate(self) -> None:
        await deferToThread(self._certificate.refresh)
        self._report()

    def startService(self) -> None:
        super().startService()
        self._dispatcher.factory.doStart()
        self._serve_all()
        self._report()
        for listener in self._active.values():
            if isinstance(listener, DatagramListener):
                return log.info(f"UDP is served with {listener.datagrams.name}")

    def _serve_all(self) -> None:
        for binding, sock in self._ports.sockets.items():
            if sock in self._active:
                continue
            if binding.kind is ListenerKind.UDP:
                self._active[sock] = DatagramListener(self._reactor, sock, self._dispatcher)
            else:
                self._active[sock] = Acceptor(self._reactor, sock, self._factories[binding.kind])
            self._active[sock].start()

    async def _follow_addresses(self) -> None:
        await deferToThread(self._ports.refresh)
        if not self.running:
            for sock in self._ports.sockets.values() - self._active.keys():
                sock.close()
            return
        self._report()
        for sock in self._active.keys() - self._ports.sockets.values():
            self._active.pop(sock).stop()
            sock.close()
        self._serve_all()

    def stopService(self) -> Deferred[None]:
        tasks = maybeDeferred(super().stopService)
        for listener in self._active.values():
            listener.stop()
        return Deferred.fromCoroutine(self._finish_queries()).addCallback(lambda _: tasks)

    async def _finish_queries(self) -> None:
        deadline = self._reactor.seconds() + _SECONDS_TO_FINISH
        while self._dispatcher.in_flight and self._reactor.seconds() < deadline:
            await deferLater(self._reactor, 0.02)
        self._connections.close_all(gently=True)
        await deferLater(self._reactor, 0.02)  # for the last replies to be written
        self._connections.close_all(gently=False)
        for sock in self._active:
            sock.close()
        self._dispatcher.factory.doStop()


def _stream_factories(
    reactor: Any, certificate: Certificate, dispatcher: Dispatcher, connections: Connections
) -> dict[ListenerKind, Any]:
    def over_tls(address: object, on_query: Callable[[], None]) -> QueryStream:
        return QueryStream(dispatcher, Channel.ENCRYPTED, on_query)

    over_https = DoHSite(dispatcher, reactor).protocol_for
    return {
        ListenerKind.TCP: quiet_factory(lambda: PlainStream(dispatcher, connections)),
        ListenerKind.TLS: EncryptedFactory(certificate, DNS_OVER_TLS, connections, over_tls),
        ListenerKind.HTTPS: EncryptedFactory(certificate, DNS_OVER_HTTPS, connections, over_https),
    }
