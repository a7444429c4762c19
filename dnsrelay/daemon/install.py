"""Installing the service, so that a failure leaves the machine as it was."""

import time
from collections.abc import Sequence
from pathlib import Path

import dns.exception
import dns.message
import dns.query
import dns.rcode

from dnsrelay.daemon.managers import RUNNING, STARTING, ServiceManager, ServiceSpec
from dnsrelay.errors import UserError, explain, printable
from dnsrelay.platform import system
from dnsrelay.storage import relayinfo
from dnsrelay.storage.relayinfo import RelayInfo

_SECONDS_TO_START = 600  # a small machine may have long lists to compile
_SECONDS_TO_ANSWER = 10
_POLL_SECONDS = 0.3


class _EndedError(UserError):
    """The service has stopped, and may have said why."""


def install(manager: ServiceManager, spec: ServiceSpec) -> list[str]:
    """Gives warnings. Raises UserError, after the earlier service has been put back."""
    manager.prepare(spec)
    earlier = manager.installed()
    folders = [spec.state_dir, system.SYSTEM_STATE_DIR]  # where the earlier one may be found
    before = _find(folders)
    relayed_before = earlier is not None and before is not None and _relays(before)
    try:
        manager.start(manager.definition(spec))
        try:
            relay = _wait_for_answers(manager, [spec.state_dir], before)
        except _EndedError as error:
            raise UserError(_last_words(manager.last_error(spec)) or str(error)) from None
        relays = _relays(relay)
        if relayed_before and not relays:
            raise UserError("it gets no answer from its upstreams. Check --upstream.")
    except (UserError, OSError, KeyboardInterrupt) as error:
        reason = "it was interrupted" if isinstance(error, KeyboardInterrupt) else explain(error)
        outcome = _put_back(manager, earlier, folders if before else [])
        raise UserError(f"the service does not work: {reason.rstrip('.')}. {outcome}") from None
    warnings = [] if relays else ["It answers local names, but its upstreams do not answer it."]
    try:
        manager.finish(spec)
    except UserError as error:
        warnings.append(f"Other devices may not reach it: {error}")
    return warnings


def _wait_for_answers(
    manager: ServiceManager, folders: Sequence[Path], old: RelayInfo | None
) -> RelayInfo:
    """`old` may still be found: it ran by hand, or the new one has not announced itself yet."""
    give_up = time.monotonic() + _SECONDS_TO_START
    problem = f"it has not started in {_SECONDS_TO_START // 60} minutes"
    while time.monotonic() < give_up:
        time.sleep(_POLL_SECONDS)
        state = manager.state()
        if state not in (RUNNING, STARTING):
            raise _EndedError(f"it is {state}")
        if state == RUNNING and (relay := _find(folders)) and relay.pid != (old and old.pid):
            if _ask(relay, "localhost", "A", 1) is not None:
                return relay
            problem = f"it does not answer at {relay.dns}. Check --interface"
            give_up = min(give_up, time.monotonic() + _SECONDS_TO_ANSWER)
    raise UserError(problem)


def _put_back(manager: ServiceManager, earlier: str | None, folders: Sequence[Path]) -> str:
    """With `folders`, in one of which it was running, wait until it answers again."""
    try:
        if earlier is None:
            if manager.installed() is not None:
                manager.remove()
            return "Nothing is installed."
        manager.start(earlier)
        if folders:
            _wait_for_answers(manager, folders, None)
    except (UserError, OSError) as error:
        return f"Nor could the earlier state be put back: {explain(error)}."
    return "The earlier service is back."


def _find(folders: Sequence[Path]) -> RelayInfo | None:
    return next(filter(None, map(relayinfo.find, folders)), None)


def _ask(relay: RelayInfo, name: str, rdtype: str, seconds: float) -> int | None:
    """The response code, if there is a response."""
    host, _, port = relay.dns.rpartition(":")
    try:
        query = dns.message.make_query(name, rdtype)
        return dns.query.udp(query, host.strip("[]"), seconds, int(port)).rcode()
    except (OSError, dns.exception.DNSException):
        return None


def _relays(relay: RelayInfo) -> bool:
    if _ask(relay, "localhost", "A", 1) == dns.rcode.REFUSED:
        return True  # this machine is not among its clients, so there is no telling
    return _ask(relay, ".", "SOA", 6) in (dns.rcode.NOERROR, dns.rcode.NXDOMAIN)


def _last_words(printed: str) -> str:
    lines = [line.strip().removeprefix("dnsrelay: ") for line in printed.splitlines()]
    return printable(" ".join(list(dict.fromkeys(filter(None, lines)))[-3:]))
