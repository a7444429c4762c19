"""`dnsrelay doctor`."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from dnsrelay.cli.client import ApiClient, NoRelayError, UnreachableError, find_folder, relay_in
from dnsrelay.cli.common import Json, columns, relay_parser, report
from dnsrelay.config.file import state_dir_in
from dnsrelay.errors import UserError, counted
from dnsrelay.storage.relayinfo import obstacle_to_writing
from dnsrelay.storage.userfiles import read_file

_SECONDS_TO_GREET = 5
_SECONDS_TO_EXAMINE = 40  # the relay gives up on its slowest check after 20 s


def doctor(words: Sequence[str]) -> int:
    given = relay_parser("doctor", "", "--config /etc/dnsrelay.toml", "--json").parse_args(words)
    result = _examine(given)
    report(given, result, _lines)
    return 0 if result["ok"] else 1


def _examine(given: argparse.Namespace) -> Json:
    place = argparse.Namespace(state_dir=given.state_dir, config=_config_with_state_dir(given))
    try:
        client = ApiClient(place, _SECONDS_TO_GREET)
        if not client.info.supports_proof:
            cause = "the relay runs an earlier release, which cannot test itself"
            raise UnreachableError(cause, "Restart it.")
        return client.call("POST", "doctor", seconds=_SECONDS_TO_EXAMINE)
    except (NoRelayError, UnreachableError) as error:
        return _examine_from_here(given, place, error)


def _config_with_state_dir(given: argparse.Namespace) -> Path | None:
    """Return --config only if that file names a state folder.

    A broken settings file is ignored here, so that the checks can run and report it.
    """
    with suppress(UserError):
        if given.config and state_dir_in(read_file(given.config), given.config):
            return Path(given.config)
    return None


def _examine_from_here(
    given: argparse.Namespace, place: argparse.Namespace, error: NoRelayError | UnreachableError
) -> Json:
    # These import Twisted, which takes time.
    from dnsrelay.cli.diagnosis import beside_relay, without_relay
    from dnsrelay.cli.reactor import with_reactor
    from dnsrelay.cli.service import system_manager
    from dnsrelay.doctor.checks import summary

    named = {"config": given.config, "state-dir": given.state_dir}
    flags = {name: str(path) for name, path in named.items() if path}
    if isinstance(error, NoRelayError):
        absence, state = error.cause, system_manager().state
        return summary(with_reactor(lambda reactor: without_relay(reactor, flags, absence, state)))
    folder, dns = find_folder(place.state_dir, place.config), ""
    with suppress(UnreachableError):
        if not obstacle_to_writing(folder):  # otherwise the address may be stale
            dns = relay_in(folder).dns
    facts = error.cause, error.cure, folder, dns
    return summary(with_reactor(lambda reactor: beside_relay(reactor, flags, *facts)))


def _lines(result: Json) -> Iterator[str]:
    yield from columns([_row(check) for check in result["checks"]])
    for number, problem in enumerate(result["problems"], 1):
        yield ""
        yield f"Problem {number}: {problem['cause']}"
        yield f"  Effect: {problem['effect']}"
        yield f"  Cure:   {problem['cure']}"
    yield ""
    count = len(result["problems"])
    yield f"Found {counted(count, 'problem')}." if count else "Found no problem."


def _row(check: Json) -> list[str]:
    state = "not tested" if check["state"] == "untested" else check["state"]
    return [state, check["topic"], ": ".join(filter(None, [check["subject"], check["detail"]]))]
