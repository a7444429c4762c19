"""Querying the relay's listeners as a local client would. This blocks, so use a thread."""

import datetime
import http.client
import socket
import ssl
from contextlib import closing

import dns.exception
import dns.message
import dns.query
import dns.rcode
from cryptography import x509

from dnsrelay.addresses import endpoint_text
from dnsrelay.doctor.checks import Check, CheckState
from dnsrelay.doctor.markers import Marker
from dnsrelay.errors import explain
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.server import ports, sockets
from dnsrelay.server.ports import Binding
from dnsrelay.upstream.transports.http1 import DNS_MESSAGE

MARKER_ZONE = "invalid"  # a relay never forwards this zone to an upstream
_SECONDS = 3
_NO_ANSWER = "If a firewall blocks that port, open it. Otherwise restart the relay."


class _CertificateDateError(Exception):
    pass


def check_listener(binding: Binding, marker: Marker, must_arrive: bool) -> Check:
    """Query one listener. `must_arrive` is false if another process may legitimately answer."""
    subject = _subject(binding)
    host = binding.host
    host = sockets.LOOPBACK[":" in host] if sockets.is_wildcard(host) else host
    try:
        sockets.bind(host, 0, socket.SOCK_DGRAM).close()
    except OSError as error:  # the address is not local, so a query would leave this machine
        detail = "this machine has no such address now"
        detail = detail if sockets.lacks_address(error) else explain(error)
        return Check("listener", subject, CheckState.UNTESTED, detail)
    try:
        reply = _ask(binding._replace(host=host), dns.message.make_query(marker.name, "A"))
    except _CertificateDateError as error:
        cure = "Renew the certificate that --cert names, and check this machine's clock."
        return failed_listener(binding, str(error), cure, about="certificate")
    except (TimeoutError, dns.exception.Timeout):
        return failed_listener(binding)
    except (OSError, EOFError, http.client.HTTPException, dns.exception.DNSException) as error:
        return failed_listener(binding, explain(error))
    if not marker.arrived and reply.rcode() == dns.rcode.REFUSED:
        detail = "it answers, but refuses this machine; see --allow-client"
        return Check("listener", subject, CheckState.NOTE, detail)
    if must_arrive and not marker.arrived:
        cure = "Stop that program, or remove the firewall rule that redirects the port."
        return failed_listener(binding, "another program answers in the relay's place", cure)
    return Check("listener", subject, CheckState.OK, "it answers")


def failed_listener(
    binding: Binding, reason: str = "no answer", cure: str = _NO_ANSWER, about: str = ""
) -> Check:
    """Return a failed check. Pass `about` as the subject of a problem that listeners can share."""
    subject = _subject(binding)
    cause = f"The listener on {subject} does not work: {reason}."
    effect = "Devices that ask there get no answers from the relay."
    problem = Problem(ProblemKind.LISTENER, about or subject, cause, effect, cure)
    return Check.failed("listener", subject, reason, problem)


def _subject(binding: Binding) -> str:
    return f"{endpoint_text(binding.host, binding.port)} ({binding.kind})"


def _ask(binding: Binding, query: dns.message.Message) -> dns.message.Message:
    kind, host, port = binding
    if kind is ports.ListenerKind.UDP:  # above --rate-limit, the relay tells clients to use TCP
        return dns.query.udp_with_fallback(query, host, _SECONDS, port)[0]
    if kind is ports.ListenerKind.TCP:
        return dns.query.tcp(query, host, _SECONDS, port)
    # Only the relay's clients know which name and issuer they expect, so those are not checked.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with (
        socket.create_connection((host, port), _SECONDS) as plain,
        context.wrap_socket(plain) as secure,
    ):
        _check_dates(secure.getpeercert(binary_form=True) or b"")
        if kind is ports.ListenerKind.TLS:
            secure.sendall(query.to_wire(prepend_length=True))
            with secure.makefile("rb") as stream:
                return dns.message.from_wire(stream.read(int.from_bytes(stream.read(2))))
        with closing(http.client.HTTPConnection(host, port)) as web:
            web.sock = secure
            web.request("POST", "/dns-query", query.to_wire(), {"Content-Type": DNS_MESSAGE})
            response = web.getresponse()
            if response.status != 200:
                raise http.client.HTTPException(f"it says HTTP {response.status}")
            return dns.message.from_wire(response.read())


def _check_dates(der: bytes) -> None:
    certificate = x509.load_der_x509_certificate(der)
    begins, ends = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    now = datetime.datetime.now(datetime.UTC)
    if now > ends:
        raise _CertificateDateError(f"its certificate expired on {ends:%Y-%m-%d}")
    if now < begins:
        raise _CertificateDateError(f"its certificate is not valid before {begins:%Y-%m-%d}")
