"""What the listeners report about their certificate and their addresses."""

import errno
import os
import socket
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import Mock

import pytest
from twisted.internet.task import Clock

from dnsrelay.server import sockets
from dnsrelay.server.certificate import DNS_OVER_TLS, Certificate
from dnsrelay.server.listeners import Listeners
from dnsrelay.server.ports import Ports, PortSettings
from support.machine import unused_port


def loaded(pem):
    certificate = Certificate()
    certificate.load(pem, pem)
    return certificate


def test_a_handshake_touches_no_file(certificates, monkeypatch):
    certificate = loaded(certificates.pem("a.org"))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "stat", stat := Mock(side_effect=OSError))
        assert certificate.connection(DNS_OVER_TLS).get_certificate(as_cryptography=True)
    assert not stat.called


def test_a_renewal_that_cannot_be_loaded_is_a_problem_until_it_is_fixed(certificates):
    pem = certificates.pem("a.org")
    certificate, good = loaded(pem), pem.read_bytes()
    for content, count in [(b"half written", 1), (good, 0)]:
        pem.write_bytes(content)
        os.utime(pem, (count, count))
        certificate.refresh()
        problems = list(certificate.problems(time.time()))
        assert ["cannot be loaded" in problem.cause for problem in problems] == [True] * count


def test_a_certificate_is_a_problem_outside_its_dates(certificates, logged):
    begins = datetime(2030, 1, 1, tzinfo=UTC)
    pem = certificates.pem("a.org", not_before=begins, not_after=begins + timedelta(90))
    clock = Clock()
    listeners = Listeners(clock, Mock(problems=list), loaded(pem), Mock())
    assert "not valid before 2030-01-01" in listeners.problems()[0].cause
    clock.advance(begins.timestamp() + 1)
    assert listeners.problems() == []
    clock.advance(timedelta(90).total_seconds())
    (problem,) = listeners.problems()
    assert "expired on 2030-04-01" in problem.cause and logged[-1] == str(problem)


@pytest.mark.parametrize("in_advance_works", [True, False])
def test_an_address_is_a_problem_while_it_is_absent_or_taken(monkeypatch, in_advance_works):
    state = "absent"

    def bind(host, port, kind, share=False, in_advance=False):
        if state == "absent" and not (in_advance and in_advance_works):
            raise OSError(errno.EADDRNOTAVAIL, "")
        if state == "taken" and port and kind == socket.SOCK_STREAM:
            raise OSError(errno.EADDRINUSE, "")
        return Mock()

    def causes():
        assert ports.may_change
        ports.refresh()
        return " ".join(problem.cause for problem in ports.problems())

    monkeypatch.setattr(sockets, "bind", bind)
    ports = Ports(PortSettings(["10.9.0.2"], unused_port(), None, None, False))
    assert "waiting for 10.9.0.2" in causes()
    state = "taken"
    assert ("the port is in use" in causes()) is not in_advance_works
    state = "free"
    assert causes() == "" and len(ports.sockets) == 2
    state = "absent"
    assert "waiting for 10.9.0.2" in causes()
