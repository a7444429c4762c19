import os
import socket
import threading

import pytest
import pytest_twisted

from dnsrelay.doctor import waiting
from dnsrelay.doctor.checks import CheckState
from dnsrelay.doctor.clock import SignaturePeriod, check_clock
from dnsrelay.doctor.files import check_state_folder
from dnsrelay.doctor.listeners import check_listener
from dnsrelay.doctor.markers import Marker
from dnsrelay.platform import sockettable
from dnsrelay.platform.clock import RELEASED
from dnsrelay.server.ports import Binding, ListenerKind
from support.machine import linux_only, program, unused_port

NOW = RELEASED + 10**6


@pytest.mark.parametrize(
    ("now", "seen", "state"),
    [
        (0, [], CheckState.PROBLEM),
        (NOW, [], CheckState.UNTESTED),
        (NOW, [SignaturePeriod(NOW + 60, NOW + 9000)], CheckState.OK),
        (
            NOW,
            [SignaturePeriod(NOW - 9000, NOW - 1), SignaturePeriod(NOW - 1, NOW + 1)],
            CheckState.OK,
        ),
        (
            NOW,
            [SignaturePeriod(NOW - 9000, NOW + 9000), SignaturePeriod(NOW + 3600, NOW + 9000)],
            CheckState.PROBLEM,
        ),
        (
            NOW,
            [SignaturePeriod(NOW - 9000, NOW - 1), SignaturePeriod(NOW + 3600, NOW + 9000)],
            CheckState.PROBLEM,
        ),
    ],
)
def test_the_clock(now, seen, state):
    assert check_clock(now, seen).state is state


def test_another_program_that_answers_in_the_relays_place(upstream):
    binding = Binding(ListenerKind.UDP, "127.0.0.1", upstream.port)
    assert "another program" in check_listener(binding, Marker("a.invalid"), True).detail


@pytest_twisted.ensureDeferred
async def test_a_hung_disk_does_not_hang_the_check(monkeypatch, tmp_path):
    from twisted.internet import reactor

    released = threading.Event()
    monkeypatch.setattr(waiting, "BLOCKING_SECONDS", 0.01)
    monkeypatch.setattr(os, "fsync", lambda descriptor: released.wait())
    check = await check_state_folder(reactor, tmp_path)
    released.set()
    assert "gave no answer" in check.problem.cause


@linux_only
@pytest.mark.parametrize("read", [sockettable.from_proc, sockettable.from_lsof])
def test_the_holder_of_a_port(read):
    if read is sockettable.from_lsof:
        program("lsof")
    address = ("127.0.0.1", unused_port())
    with socket.create_server(address), socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(address)
        with socket.create_connection(address):  # a connected socket must not count as a listener
            found = sorted((one.protocol, one.host, one.pid) for one in read(address[1]))
    assert found == [("TCP", "127.0.0.1", os.getpid()), ("UDP", "127.0.0.1", os.getpid())]


def test_the_holder_of_a_port_as_windows_prints_it():
    sockets = """
      Proto  Lokale Adresse   Remoteadresse   Status       PID
      TCP    0.0.0.0:53       0.0.0.0:0       ABHÖREN      412
      TCP    10.0.0.2:53      10.0.0.9:50000  HERGESTELLT  412
      UDP    [::]:53          *:*                          412
      UDP    0.0.0.0:5353     *:*                          7
    """
    found = sockettable.from_netstat(53, sockets, '"svchost.exe","412","Services","0","9 K"')
    assert found == [("TCP", "0.0.0.0", "svchost.exe", 412), ("UDP", "::", "svchost.exe", 412)]
