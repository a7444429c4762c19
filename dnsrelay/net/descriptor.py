"""A socket that the reactor watches directly, without a Twisted transport."""

import socket

from twisted.internet.interfaces import IReadDescriptor
from twisted.python.failure import Failure
from zope.interface import implementer


@implementer(IReadDescriptor)
class SocketReader:
    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock

    def doRead(self) -> None:
        raise NotImplementedError

    def fileno(self) -> int:
        return self._socket.fileno()

    def connectionLost(self, reason: Failure) -> None:
        self._socket.close()

    def logPrefix(self) -> str:
        return "dnsrelay"
