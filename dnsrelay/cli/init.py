"""`dnsrelay init`."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from dnsrelay.cli.common import Json, command_line, parser_for, report
from dnsrelay.config.file import DEFAULT_NAME, EDITABLE, TABLE_NAME
from dnsrelay.platform import system
from dnsrelay.platform.current_network import reachable_addresses
from dnsrelay.storage.writing import create_files

_EVERYWHERE = ["0.0.0.0", "::"]

_SETTINGS = f"""\
# dnsrelay's settings. `dnsrelay run --help` lists the keys. `dnsrelay reload` applies an edit.
{EDITABLE}

hosts = ["{TABLE_NAME}"]               # local names
blacklist = ["catalog:hagezi-light"]   # blocks ads and trackers, and breaks the fewest sites

# If no upstream is set, the relay asks this machine's resolvers.
# If the machine has none, the relay asks 9.9.9.9 and 1.1.1.1.
# upstream = ["tls://9.9.9.9#dns.quad9.net"]
"""
_FOR_THE_NETWORK = """
# Serve other devices too. Only devices on private networks get answers.
interface = {interfaces}
web = "0.0.0.0:8053"   # the dashboard
"""
_TABLE = """\
# Local names, such as:
# 192.168.1.10 nas.home.arpa
"""


def init(words: Sequence[str]) -> None:
    parser = parser_for("init", "", "--home --into /etc/dnsrelay")
    parser.add_argument(
        "--home", action="store_true", help="Serve the whole network, with the dashboard."
    )
    parser.add_argument(
        "--into",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="The folder to write to. Default: the working folder.",
    )
    given = parser.parse_args(words)
    folder = given.into.absolute()
    addresses = reachable_addresses(_EVERYWHERE) if given.home else []
    files = {DEFAULT_NAME: _settings(given.home, addresses).encode()}
    if not (folder / TABLE_NAME).exists():
        files[TABLE_NAME] = _TABLE.encode()
    create_files(folder, files)
    config = ["--config", str(folder / DEFAULT_NAME)]
    result = {
        "written": [str(folder / name) for name in files],
        "addresses": addresses,
        "run": command_line("run", *config),
        "install": command_line("service", "install", *config),
        "web": command_line("web"),
    }
    report(given, result, lambda _: _lines(result, given.home))


def _settings(for_the_network: bool, addresses: list[str]) -> str:
    if not for_the_network:
        return _SETTINGS
    # If systemd-resolved has port 53 on one address, binding it on all addresses fails.
    interfaces = ["127.0.0.1", *addresses] if system.resolved_holds_port_53() else _EVERYWHERE
    return _SETTINGS + _FOR_THE_NETWORK.format(interfaces=json.dumps(interfaces))


def _lines(result: Json, for_the_network: bool) -> Iterator[str]:
    yield f"Wrote {' and '.join(result['written'])}."
    yield from ["", "1. Start the relay, now and at every boot:", f"     {result['install']}"]
    yield from ["   Or try it in this terminal:", f"     {result['run']}"]
    yield from ["2. Sign in to the dashboard:", f"     {result['web']}"]
    if not for_the_network:
        yield "3. In this machine's network settings, set the DNS server to 127.0.0.1."
    elif result["addresses"]:
        yield f"3. In the router's DHCP settings, set the DNS server to {result['addresses'][0]}"
        yield "   and have the router always give this machine that address."
    else:
        yield "3. Connect this machine to the network. The dashboard then shows the router steps."
