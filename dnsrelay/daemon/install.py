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


class _ServiceStoppedError(UserError):
    """The service has stopped. Its output may say why."""


def install(manager: ServiceManager, spec: ServiceSpec) -> list[str]:
    """Install and start the service, and return any warnings.

    On failure, this restores the previous service and raises UserError.
    """
    manager.prepare(spec)
    earlier = manager.installed()
    # Where the previous service may keep its state.
    folders = [spec.state_dir, system.SYSTEM_STATE_DIR]
    before = _find(folders)
    relayed_before = earlier is not None and before is not None and _reaches_upstreams(before)
    try:
        manager.start(manager.definition(spec))
        try:
            relay = _wait_for_answers(manager, [spec.state_dir], before)
        except _ServiceStoppedError as error:
            raise UserError(_last_lines(manager.last_error(spec)) or str(error)) from None
        relays = _reaches_upstreams(relay)
        if relayed_before and not relays:
            raise UserError("it gets no answer from its upstreams. Check --upstream.")
    except (UserError, OSError, KeyboardInterrupt) as error:
        reason = "it was interrupted" if isinstance(error, KeyboardInterrupt) else explain(error)
        outcome = _roll_back(manager, earlier, folders if before else [])
        raise UserError(f"the service does not work: {reason.rstrip('.')}. {outcome}") from None
    warnings = (
        [] if relays else ["The relay answers local names, but its upstreams do not answer it."]
    )
    try:
        manager.finish(spec)
    except UserError as error:
        warnings.append(f"Other devices may not reach it: {error}")
    return warnings


def _wait_for_answers(
    manager: ServiceManager, folders: Sequence[Path], old: RelayInfo | None
) -> RelayInfo:
    """Wait until the new relay answers.

    The `old` relay is ignored. It may still be found if it was started by hand, or if the new relay
    has not yet published its address.
    """
    give_up = time.monotonic() + _SECONDS_TO_START
    problem = f"it has not started in {_SECONDS_TO_START // 60} minutes"
    while time.monotonic() < give_up:
        time.sleep(_POLL_SECONDS)
        state = manager.state()
        if state not in (RUNNING, STARTING):
            raise _ServiceStoppedError(f"it is {state}")
        if state == RUNNING and (relay := _find(folders)) and relay.pid != (old and old.pid):
            if _ask(relay, "localhost", "A", 1) is not None:
                return relay
            problem = f"it does not answer at {relay.dns}. Check --interface"
            give_up = min(give_up, time.monotonic() + _SECONDS_TO_ANSWER)
    raise UserError(problem)


def _roll_back(manager: ServiceManager, earlier: str | None, folders: Sequence[Path]) -> str:
    """Restore the previous service, and return a sentence that says how that went.

    If that service was running, `folders` are its possible state folders, and this waits until it
    answers again.
    """
    try:
        if earlier is None:
            if manager.installed() is not None:
                manager.remove()
            return "Nothing is installed."
        manager.start(earlier)
        if folders:
            _wait_for_answers(manager, folders, None)
    except (UserError, OSError) as error:
        return f"Restoring the earlier state also failed: {explain(error)}."
    return "The earlier service is back."


def _find(folders: Sequence[Path]) -> RelayInfo | None:
    return next(filter(None, map(relayinfo.find, folders)), None)


def _ask(relay: RelayInfo, name: str, rdtype: str, seconds: float) -> int | None:
    """Return the response code, or None if there is no response."""
    host, _, port = relay.dns.rpartition(":")
    try:
        query = dns.message.make_query(name, rdtype)
        return dns.query.udp(query, host.strip("[]"), seconds, int(port)).rcode()
    except (OSError, dns.exception.DNSException):
        return None


def _reaches_upstreams(relay: RelayInfo) -> bool:
    if _ask(relay, "localhost", "A", 1) == dns.rcode.REFUSED:
        return True  # the relay refuses this machine, so its upstreams cannot be tested
    return _ask(relay, ".", "SOA", 6) in (dns.rcode.NOERROR, dns.rcode.NXDOMAIN)


def _last_lines(printed: str) -> str:
    lines = [line.strip().removeprefix("dnsrelay: ") for line in printed.splitlines()]
    return printable(" ".join(list(dict.fromkeys(filter(None, lines)))[-3:]))
