from twisted.internet import error
from twisted.internet.protocol import Factory
from twisted.internet.testing import MemoryReactorClock
from twisted.python.failure import Failure

from dnsrelay.errors import explain
from dnsrelay.net.endpoint import HostEndpoint


def test_a_host_that_stays_silent_is_named():
    reactor, failures = MemoryReactorClock(), []
    HostEndpoint(reactor, "192.0.2.1", 443, None).connect(Factory()).addErrback(failures.append)
    factory = reactor.tcpClients[0][2]
    factory.clientConnectionFailed(None, Failure(error.TimeoutError()))
    assert [explain(failure.value) for failure in failures] == ["192.0.2.1 does not answer"]
