"""The DNS ports that the settings ask for, on addresses that may come and go."""

import errno
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import StrEnum
from typing import NamedTuple

from dnsrelay import log, problems
from dnsrelay.addresses import endpoint_text, parse_address
from dnsrelay.errors import UserError
from dnsrelay.platform.addresses import own_interfaces
from dnsrelay.platform.current_network import reachable_addresses
from dnsrelay.platform.datagrams import KNOWS_DESTINATION
from dnsrelay.problems import Problem, sentence
from dnsrelay.server import sockets


class PortSettings(NamedTuple):
    interfaces: Sequence[str]
    port: int  # 0 picks a free one
    tls_port: int | None
    https_port: int | None
    reuse_port: bool


class ListenerKind(StrEnum):
    UDP = "UDP"
    TCP = "TCP"
    TLS = "TLS"
    HTTPS = "HTTPS"


_TRIES_FOR_A_FREE_PORT = 20
_FLAGS = {ListenerKind.TLS: "--tls-port", ListenerKind.HTTPS: "--https-port"}


class Binding(NamedTuple):
    """One socket to bind: its protocol, address and port."""

    kind: ListenerKind
    host: str
    port: int

    def explain(self, error: OSError) -> str:
        return sockets.cannot_listen(self.host, self.port, error, _FLAGS.get(self.kind, "--port"))


class Ports:
    """The listening sockets.

    The constructor binds them or raises UserError, so call it before privileges are dropped.
    """

    def __init__(self, settings: PortSettings) -> None:
        self.sockets: dict[Binding, socket.socket] = {}
        self._settings = settings
        self._hosts = sockets.without_overlap(settings.interfaces or sockets.LOOPBACK)
        # These and `sockets` are replaced whole, so that `refresh` can run on a thread.
        self._absent: set[str] = set()
        self._failures: dict[Binding, str] = {}
        # A port that is free for TCP on one address may be taken for UDP, or on another address.
        for _ in range(0 if settings.port else _TRIES_FOR_A_FREE_PORT):
            self._settings = settings._replace(port=sockets.free_port())
            with suppress(UserError):
                return self._bind_all()
        self._bind_all()

    def _bind_all(self) -> None:
        for binding in self._wanted():
            try:
                self.sockets[binding] = self._bind(binding)
            except OSError as error:
                if not (sockets.lacks_address(error) or self._is_out_of_reach(binding, error)):
                    self.close()
                    raise UserError(binding.explain(error)) from None
                self._wait_for(binding)

    def close(self) -> None:
        closing, self.sockets = self.sockets, {}
        for sock in closing.values():
            sock.close()

    @property
    def port(self) -> int:
        return self._settings.port

    def _wait_for(self, binding: Binding) -> None:
        if binding.host not in self._hosts:
            return
        if not self._settings.interfaces and binding.host == "::1":  # the machine has no IPv6
            return self._hosts.remove("::1")
        self._absent.add(binding.host)
        # Bind now, because the right to bind a low port may be gone when the address appears.
        with suppress(OSError):
            self.sockets[binding] = self._bind(binding, in_advance=True)

    def _is_out_of_reach(self, binding: Binding, error: OSError) -> bool:
        """Whether binding failed because a discovered link-local address lacks its zone."""
        return binding.host not in self._hosts and error.errno == errno.EINVAL

    def _bind(self, binding: Binding, in_advance: bool = False) -> socket.socket:
        kind = socket.SOCK_DGRAM if binding.kind is ListenerKind.UDP else socket.SOCK_STREAM
        share = self._settings.reuse_port
        return sockets.bind(binding.host, binding.port, kind, share, in_advance)

    def _numbers(self) -> dict[ListenerKind, int]:
        settings = self._settings
        numbers = [settings.port, settings.port, settings.tls_port, settings.https_port]
        return {kind: number for kind, number in zip(ListenerKind, numbers, strict=True) if number}

    def _wanted(self) -> list[Binding]:
        return [
            Binding(kind, address, port)
            for kind, port in self._numbers().items()
            for host in self._hosts
            for address in (_each_address(host) if kind is ListenerKind.UDP else [host])
        ]

    @property
    def may_change(self) -> bool:
        changing = (_needs_a_socket_each(host) or _may_come_and_go(host) for host in self._hosts)
        return bool(self._absent) or any(changing)

    def refresh(self) -> None:
        """Bind new addresses.

        This blocks. The caller must close the sockets of addresses that are gone.
        """
        bound, failures = {}, {}
        for binding in self._wanted():
            try:
                bound[binding] = self.sockets.get(binding) or self._bind_late(binding)
            except OSError as error:
                if not (sockets.lacks_address(error) or self._is_out_of_reach(binding, error)):
                    failures[binding] = binding.explain(error)
        self.sockets, self._failures = bound, failures
        self._absent = set(filter(_is_absent, self._hosts))

    def _bind_late(self, binding: Binding) -> socket.socket:
        sock = self._bind(binding)
        log.info(f"Listening on {endpoint_text(binding.host, binding.port)} ({binding.kind})")
        return sock

    @property
    def address(self) -> str:
        """The HOST:PORT at which a program on this machine can query the relay."""
        host = min(self._hosts, key=self._absent.__contains__)
        return sockets.reachable_at(host, self._settings.port)

    @property
    def listening(self) -> list[str]:
        return [
            ", ".join(endpoint_text(host, port) for host in self._hosts)
            + (" (UDP and TCP)" if kind is ListenerKind.TCP else f" ({kind})")
            for kind, port in self._numbers().items()
            if kind is not ListenerKind.UDP
        ]

    def describe(self) -> list[str]:
        lines = [f"Listening on {line}" for line in self.listening]
        if addresses := reachable_addresses(self._hosts):
            lines.append(f"Other devices reach it at {addresses[0]}")
        return lines

    def problems(self) -> Iterator[Problem]:
        absent = self._absent
        for host in sorted(absent):
            yield Problem(
                problems.ProblemKind.LISTENER,
                host,
                f"The relay is waiting for {host}, because this machine has no such address.",
                "Devices that send queries to that address get no answer from this relay.",
                "Connect the network that provides the address, or correct --interface.",
                severe=absent.issuperset(self._hosts),
            )
        for binding, reason in self._failures.items():
            yield Problem(
                problems.ProblemKind.LISTENER,
                f"{endpoint_text(binding.host, binding.port)} ({binding.kind})",
                sentence(f"The relay {reason}"),
                f"Devices that send queries to that address over {binding.kind} get no answer.",
                "The relay keeps trying. Restart it if the port needs privileges that it dropped.",
                severe=True,
            )


def _may_come_and_go(host: str) -> bool:
    return not (sockets.is_wildcard(host) or parse_address(host).is_loopback)


def _is_absent(host: str) -> bool:
    """Whether the machine lacks the address. A bound socket does not notice, so bind a new one."""
    try:
        sockets.bind(host, 0, socket.SOCK_DGRAM).close()
    except OSError as error:
        return sockets.lacks_address(error)
    return False


def _needs_a_socket_each(host: str) -> bool:
    """Whether a wildcard needs one socket per address.

    That is the portable way to reply from the address that was queried.
    """
    return sockets.is_wildcard(host) and not KNOWS_DESTINATION


def _each_address(host: str) -> list[str]:
    if not _needs_a_socket_each(host):
        return [host]
    version = parse_address(host).version
    found = [str(own.ip) for own in own_interfaces() if own.version == version]
    return list(dict.fromkeys([sockets.LOOPBACK[version == 6], *found]))
