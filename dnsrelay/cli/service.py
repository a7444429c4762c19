"""`dnsrelay service`."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

import twisted

from dnsrelay.addresses import parse_address
from dnsrelay.cli.common import parser_for, report
from dnsrelay.config import flags
from dnsrelay.config.file import EDITABLE, TABLE_NAME, toml_text
from dnsrelay.config.load import load_settings
from dnsrelay.config.settings import OPTIONS, Settings
from dnsrelay.daemon.install import install
from dnsrelay.daemon.managers import NOT_INSTALLED, RUNNING, ServiceManager, ServiceSpec
from dnsrelay.errors import UserError, explain
from dnsrelay.platform import system
from dnsrelay.storage.userfiles import read_file


def system_manager() -> ServiceManager:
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
    if given.print and given.action != "install":
        parser.error("--print works only with install")
    manager = system_manager()
    if given.print:
        definition = manager.show(service_spec(flags.given(given), Path.cwd()))
        report(given, {"definition": definition}, lambda _: definition.expandtabs(2).splitlines())
        return 0

    if given.action != "status" and not system.is_administrator():
        raise UserError(f"that needs more rights; {system.AS_ADMINISTRATOR}.")
    warnings = []
    try:
        if given.action == "install":
            warnings = install(manager, service_spec(flags.given(given), Path.cwd()))
        elif given.action == "remove" and manager.state() != NOT_INSTALLED:
            manager.remove()
    except OSError as error:
        raise UserError(f"cannot change {error.filename}: {explain(error)}") from None
    state = manager.state()
    result = {"state": state, "warnings": warnings}
    report(given, result, lambda _: [f"The service is {state}.", *warnings])
    return 3 if given.action == "status" and state != RUNNING else 0


def service_spec(given: flags.Flags, folder: Path) -> ServiceSpec:
    """Describe a service that behaves like `dnsrelay run` with these flags in this folder."""
    settings = load_settings(given, folder)
    state_dir = settings.state_dir or system.SYSTEM_STATE_DIR
    given = {**given, "state-dir": str(state_dir)}
    if settings.config:
        given["config"] = str(settings.config)
    if settings.hosts == (folder / TABLE_NAME,):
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
            value = getattr(value, "source", value)  # a list's file or URL
            words.append(f"--{name}={folder / value if isinstance(value, Path) else text}")

    lists = [spec.source for spec in settings.sources.lists]
    named = [
        settings.config,
        settings.ca_file,
        settings.cert,
        settings.key,
        *settings.hosts,
        *settings.trust_anchor,
        *lists,
    ]
    reads = [*_own_files(), *(path for path in named if isinstance(path, Path))]
    edits = _edits(settings, {state_dir, settings.log_file, *reads})
    return ServiceSpec(words, state_dir, settings.log_file, reads, _open_ports(settings), edits)


def _edits(settings: Settings, own: set[Path | None]) -> list[Path]:
    """Return the paths that the dashboard may edit: the settings file and the tables beside it.

    Their folder is included if it contains only the relay's files.
    """
    config = settings.config
    if config is None or EDITABLE not in toml_text(read_file(config)):
        return []
    tables = [path for path in settings.hosts if path.parent == config.parent]
    files = [path for path in (config, *tables) if path != system.HOSTS_FILE]
    names = tuple(path.name for path in own if path and path.parent == config.parent)
    is_shared = not all(item.name.startswith(names) for item in config.parent.iterdir())
    return files if is_shared else [config.parent, *files]


def _own_files() -> list[Path]:
    """Return one file each from Python, its standard library, the dependencies and dnsrelay.

    These four may be installed in different places.
    """
    return [Path(name) for name in (sys.executable, os.__file__, twisted.__file__, __file__)]


def _open_ports(settings: Settings) -> list[tuple[str, int]]:
    ports = []
    if not all(parse_address(host).is_loopback for host in settings.interface):
        streams = filter(None, [settings.port, settings.tls_port, settings.https_port])
        ports += [("UDP", settings.port), *(("TCP", port) for port in streams)]
    if isinstance(settings.web, tuple) and not parse_address(settings.web[0]).is_loopback:
        ports.append(("TCP", settings.web[1]))
    return [(protocol, port) for protocol, port in ports if port]
