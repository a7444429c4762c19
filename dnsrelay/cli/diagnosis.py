"""The checks that `dnsrelay doctor` runs itself when no relay can run them."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from dnsrelay.config.derived import upstream_settings
from dnsrelay.config.flags import Flags
from dnsrelay.config.load import load_settings
from dnsrelay.config.network import detect_network
from dnsrelay.config.settings import Settings
from dnsrelay.daemon.managers import NOT_INSTALLED, RUNNING
from dnsrelay.doctor import files, machine
from dnsrelay.doctor.checks import Check, CheckState
from dnsrelay.doctor.listeners import MARKER_ZONE, check_listener, failed_listener
from dnsrelay.doctor.markers import Marker, Markers
from dnsrelay.doctor.ports import check_ports
from dnsrelay.doctor.servers import ServerTests, targets_in
from dnsrelay.doctor.waiting import in_thread, together
from dnsrelay.errors import UserError, printable
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.sources.spec import BUILT_IN, labels
from dnsrelay.lists.sources.unpack import unpacked
from dnsrelay.lists.tables.addresses import local_addresses
from dnsrelay.lists.tables.table import Table
from dnsrelay.net.tls import TrustRoots
from dnsrelay.platform import system
from dnsrelay.problems import Problem, ProblemKind, sentence
from dnsrelay.server import ports
from dnsrelay.server.certificate import Certificate
from dnsrelay.storage.userfiles import read_file
from dnsrelay.upstream.service import UpstreamService

_NO_SERVICE = "none is installed"


async def without_relay(
    reactor: Any, flags: Flags, absence: str, service_state: Callable[[], str]
) -> list[Check]:
    """Run the checks when no relay is running. `absence` is the message that says so."""
    settings_check, settings = await files.check_settings(reactor, partial(_load, flags))
    # With unusable settings, the defaults are the best guess at the ports and the folder.
    known = settings or Settings(state_dir=_folder_in(flags))
    folder = known.state_dir or system.default_state_dir()
    work: list[Any] = [
        in_thread(reactor, partial(_check_service, service_state)),
        in_thread(reactor, partial(check_ports, known)),
        _check_configured(reactor, settings, "the settings cannot be used"),
        files.check_state_folder(reactor, folder),
        in_thread(reactor, machine.check_resolver_without_relay),
    ]
    service, port_checks, configured, state, resolver = await together(work)
    service = service or Check(
        "service", "", CheckState.UNTESTED, "the service manager gave no answer"
    )
    return [
        _not_running(absence, service),
        service,
        settings_check,
        *(port_checks or [Check("port", "", CheckState.UNTESTED, "the system gave no answer")]),
        *configured,
        state,
        resolver or machine.unreadable(),
    ]


async def beside_relay(
    reactor: Any, flags: Flags, cause: str, cure: str, folder: Path, dns: str
) -> list[Check]:
    """Run the checks for a relay that is running but cannot be asked to test itself.

    `dns` is the relay's DNS address, if known.
    """
    effect = "Commands cannot use the relay, and doctor cannot read the relay's list of problems."
    problem = Problem(ProblemKind.LISTENER, "web", sentence(cause), effect, cure)
    settings_check, settings = await files.check_settings(reactor, partial(_load, flags))
    # Without a file, the defaults say nothing about a relay that was started with flags.
    settings = settings if settings and settings.config else None
    host, _, port = dns.rpartition(":")
    kinds = [ports.ListenerKind.UDP, ports.ListenerKind.TCP] if dns else []
    bindings = [ports.Binding(kind, host.strip("[]"), int(port)) for kind in kinds]
    groups = await together(
        [
            together(_check_listener(reactor, binding) for binding in bindings),
            _check_configured(reactor, settings, "name the relay's settings file with --config"),
            together([files.check_state_folder(reactor, folder)]),
            together([_check_machine(reactor, settings)]),
        ]
    )
    relay = Check.failed("relay", "", "it is running, but doctor cannot talk to it", problem)
    return [relay, settings_check, *(check for group in groups for check in group)]


def _load(flags: Flags) -> Settings:
    """Load the settings, and check what else could prevent a start, except ports and lists."""
    settings = load_settings(flags, Path.cwd())
    detect_network(settings)
    TrustRoots(settings.ca_file)
    if settings.cert and (settings.tls_port or settings.https_port):
        Certificate().load(settings.cert, settings.key or settings.cert)
    return settings


def _folder_in(flags: Flags) -> Path | None:
    return Path(flags["state-dir"]) if "state-dir" in flags else None


def _check_service(service_state: Callable[[], str]) -> Check:
    try:
        state = service_state()
    except (UserError, OSError, KeyError, ValueError):
        return Check(
            "service", "", CheckState.UNTESTED, "the service manager did not give its state"
        )
    if state == NOT_INSTALLED:
        return Check("service", "", CheckState.NOTE, _NO_SERVICE)
    other = ", perhaps with another state folder" if state == RUNNING else ""
    return Check("service", "", CheckState.NOTE, f"it is installed, and it is {state}{other}")


def _not_running(absence: str, service: Check) -> Check:
    cure = "Start one with `dnsrelay run`, or as a service with `dnsrelay service install`."
    if service.state is CheckState.NOTE and service.detail != _NO_SERVICE:
        cure = "Look in the service's log for the reason, and start the service again."
    effect = "Devices that use the relay get no answers."
    problem = Problem(ProblemKind.LISTENER, "", sentence(absence), effect, cure)
    return Check.failed("relay", "", "none was found", problem)


async def _check_listener(reactor: Any, binding: ports.Binding) -> Check:
    checking = partial(check_listener, binding, Marker(f"dnsrelay-doctor.{MARKER_ZONE}"), False)
    return await in_thread(reactor, checking) or failed_listener(binding)


async def _check_machine(reactor: Any, settings: Settings | None) -> Check:
    if settings is None:
        return Check(machine.TOPIC, "", CheckState.UNTESTED, "the relay's addresses are not known")
    found = await in_thread(reactor, partial(machine.check_resolver, settings))
    return found or machine.unreadable()


async def _check_configured(reactor: Any, settings: Settings | None, why_not: str) -> list[Check]:
    if settings is None:
        return [Check("upstreams and lists", "", CheckState.UNTESTED, why_not)]
    groups = await together([_check_servers(reactor, settings), _check_files(reactor, settings)])
    return [check for group in groups for check in group]


async def _check_servers(reactor: Any, settings: Settings) -> list[Check]:
    table = await in_thread(reactor, partial(_read_tables, settings)) or Table()
    wanted = upstream_settings(settings, detect_network(settings), TrustRoots(settings.ca_file))
    forwarder = UpstreamService(reactor, wanted, partial(local_addresses, table)).forwarder
    routes = forwarder.routes
    tests = ServerTests(reactor, Markers(), routes, settings.anchors, settings.dnssec_skip)
    try:
        return (await tests.run(targets_in(routes))).checks
    finally:
        forwarder.close()


def _read_tables(settings: Settings) -> Table:
    """Read the tables, which may contain the address of a server that is given by name."""
    specs = [*settings.upstream, *settings.fallback, *(spec for _, spec in settings.forward)]
    tables = []
    for path in () if all(spec.address for spec in specs) else settings.hosts:
        with suppress(UserError):  # the table has a check of its own
            tables.append(IndexStore().table_of(unpacked(read_file(path)), source=str(path)))
    return Table(tables)


async def _check_files(reactor: Any, settings: Settings) -> list[Check]:
    lists = labels(settings.sources.lists)
    named = [("table", printable(str(path)), path) for path in settings.hosts]
    named += [("list", name, s.source) for s, name in lists.items() if isinstance(s.source, Path)]
    return await together(files.check_readable(reactor, *one) for one in named) + [
        Check("list", name, CheckState.UNTESTED, "`dnsrelay check` fetches it")
        for spec, name in lists.items()
        if isinstance(spec.source, str) and spec.source != BUILT_IN
    ]
