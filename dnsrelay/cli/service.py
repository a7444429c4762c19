"""`dnsrelay service`."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

from dnsrelay.cli.common import parser_for, report
from dnsrelay.config import flags
from dnsrelay.config.load import load_settings
from dnsrelay.config.settings import OPTIONS
from dnsrelay.daemon.managers import ServiceManager, ServiceSpec
from dnsrelay.errors import UserError, explain
from dnsrelay.platform import system
from dnsrelay.storage import relayinfo

_SECONDS_TO_START = 60


def _manager() -> ServiceManager:
    if sys.platform == "win32":
        from dnsrelay.daemon.windows_service import WindowsService

        return WindowsService()
    from dnsrelay.daemon.launchd import Launchd
    from dnsrelay.daemon.systemd import Systemd

    return Launchd() if sys.platform == "darwin" else Systemd()


def service(words: Sequence[str]) -> int:
    parser = parser_for(
        "service", "install --config /etc/dnsrelay.toml", "install --print", "status", "remove"
    )
    parser.add_argument("action", choices=["install", "remove", "status"])
    parser.add_argument("--print", action="store_true", help="Only show what install would do.")
    flags.add_settings(parser.add_argument_group("settings, for install"))
    given = parser.parse_args(words)
    manager = _manager()
    if given.print:
        definition = manager.show(service_spec(flags.given(given), Path.cwd()))
        report(given, {"definition": definition}, lambda _: definition.expandtabs(2).splitlines())
        return 0

    if given.action != "status" and not system.is_administrator():
        raise UserError(f"that needs more rights; {system.AS_ADMINISTRATOR}.")
    try:
        if given.action == "install":
            _install(manager, service_spec(flags.given(given), Path.cwd()))
        elif given.action == "remove" and manager.state() != "not installed":
            manager.remove()
    except OSError as error:
        raise UserError(f"cannot change {error.filename}: {explain(error)}") from None
    state = manager.state()
    report(given, {"state": state}, lambda _: [f"The service is {state}."])
    return 3 if given.action == "status" and state != "running" else 0


def _install(manager: ServiceManager, spec: ServiceSpec) -> None:
    manager.install(spec)
    give_up = time.monotonic() + _SECONDS_TO_START
    while True:
        time.sleep(2)
        state = manager.state()
        if state == "running" and relayinfo.find(spec.state_dir):
            return
        if state not in ("running", "changing") or time.monotonic() > give_up:
            where = manager.where_to_look(spec)
            raise UserError(f"the service is installed, but it has not started. See: {where}")


def service_spec(given: flags.Flags, folder: Path) -> ServiceSpec:
    """A service that does as `dnsrelay run` with these flags would in this folder."""
    settings = load_settings(given, folder)
    state_dir = settings.state_dir or system.SYSTEM_STATE_DIR
    given = {**given, "state-dir": str(state_dir)}
    if settings.config:
        given["config"] = str(settings.config)
    if settings.hosts == (folder / "dnsrelay.txt",):
        given["hosts"] = [str(settings.hosts[0])]

    words = []
    for name, typed in given.items():
        option = OPTIONS[name]
        if not option.value:
            words += [f"--{name}"] * int(typed)
            continue
        for text in typed if option.repeats else [typed]:
            value = option.parse(text)
            if getattr(value, "password", ""):
                raise UserError(f"every user can read a service's flags. Put {name} in --config.")
            words.append(f"--{name}={folder / value if isinstance(value, Path) else text}")

    lists = settings.sources.locations
    named = [
        settings.config,
        settings.ca_file,
        settings.cert,
        settings.key,
        *settings.hosts,
        *lists,
    ]
    return ServiceSpec(
        words, state_dir, settings.log_file, [p for p in named if isinstance(p, Path)]
    )
