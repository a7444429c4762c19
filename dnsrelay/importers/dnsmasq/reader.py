"""dnsmasq's options, in its own files or in Pi-hole's."""

from collections.abc import Iterable
from pathlib import Path

from dnsrelay.importers import upstreams
from dnsrelay.importers.dnsmasq import records as dnsmasqrecords
from dnsrelay.importers.dnsmasq.files import OPTION, DnsmasqOption, Files, lines_of
from dnsrelay.importers.dnsmasq.records import RECORDS
from dnsrelay.importers.dnsmasq.zones import Zones
from dnsrelay.importers.setup import ImportedSetup, ListSetup, is_readable
from dnsrelay.platform import system
from dnsrelay.storage.userfiles import read_file

_LEASE_FILE = "/var/lib/misc/dnsmasq.leases"
_WITH_A_VALUE = {
    "port": "port",
    "cache-size": "cache-size",
    "min-cache-ttl": "min-ttl",
    "max-cache-ttl": "max-ttl",
    "dhcp-leasefile": "leases",
}
_SWITCHES: dict[str, tuple[str, str | bool]] = {
    "dnssec": ("dnssec", True),
    "filter-AAAA": ("no-aaaa", True),
    "stop-dns-rebind": ("stop-rebinding", True),
    "strict-order": ("upstream-order", "listed"),
}
# The relay already behaves as these options ask, or other code in this module reads them.
_NEED_NO_SETTING = {
    *("bogus-priv", "local-service", "no-poll", "log-queries", "log-async", "cache-rr"),
    *("bind-interfaces", "bind-dynamic", "dnssec-check-unsigned", "edns-packet-max"),
    *("no-resolv", "no-hosts", "expand-hosts", "interface", "listen-address"),
}
_SERVICE = "Nothing to do: dnsrelay service install sets up the user and the log."
_FIREWALL = "The relay cannot fill firewall sets. Keep dnsmasq on another port, and forward to it."
_ADVICE = {
    **dict.fromkeys(["user", "group", "pid-file", "keep-in-foreground", "no-daemon"], _SERVICE),
    **dict.fromkeys(["ipset", "nftset"], _FIREWALL),
    "all-servers": "The fastest upstream is asked, and the next if it is slow.",
    "domain-needed": "Names with no dot are relayed. To stop that, block /^[^.]+$/ in a list.",
    "except-interface": "Set interface to the addresses that the relay should listen on.",
    "interface-name": "Add that interface's address under Local names.",
    "local-ttl": "Local records have a TTL of 10 s, unless their line in the table gives one.",
    "localise-queries": "Every client gets all the addresses of a local name.",
    "log-facility": "Set log-file, if the service's own log is not enough.",
    "filter-rr": "Block those types in a list, as with .*;querytype=ANY",
}
_DHCP_STARTS = ("dhcp-", "ra-", "enable-ra", "tftp-", "enable-tftp", "pxe-", "quiet-", "no-dhcp")
_ZONE_OPTIONS = ("server", "local", "address")
_FILE_OPTIONS = ("conf-file", "conf-dir", "addn-hosts", "hostsdir", "resolv-file", "rev-server")


def recognises(data: bytes) -> bool:
    known = {
        *_WITH_A_VALUE,
        *_SWITCHES,
        *_NEED_NO_SETTING,
        *RECORDS,
        *_ZONE_OPTIONS,
        *_FILE_OPTIONS,
    }
    matches = [OPTION.fullmatch(line) for _, line in lines_of(data)]
    options = [DnsmasqOption(match[1], match[2] or "") for match in matches if match]
    if not matches:  # the file that dnsmasq installs has only comments
        return b"dnsmasq" in data
    is_toml = any(option.value.startswith(('["', "['")) for option in options)
    has_its_own = any(one.key in known - {"port"} or one.key.startswith("dhcp-") for one in options)
    return has_its_own and len(options) >= 0.8 * len(matches) and not is_toml


def read(data: bytes, path: Path) -> ImportedSetup:
    setup = ImportedSetup("dnsmasq")
    files = Files(setup, path.parent)
    options = list(files.options_of_main_file(data, path))
    keys = {option.key for option in options}
    if "no-hosts" not in keys and is_readable(system.HOSTS_FILE):
        options.insert(0, DnsmasqOption("addn-hosts", str(system.HOSTS_FILE)))
    if "no-resolv" in keys:
        options = [option for option in options if option.key != "resolv-file"]
    if "dhcp-range" in keys and "dhcp-leasefile" not in keys:
        options.append(DnsmasqOption("dhcp-leasefile", _LEASE_FILE))
    add_options(files, options)
    _listen(setup, options)
    if setup.get("upstream") and not keys & {"no-resolv", "resolv-file"}:
        setup.note("the servers in /etc/resolv.conf", "Add them to upstream, if you want them too.")
    return setup


def _listen(setup: ImportedSetup, options: list[DnsmasqOption]) -> None:
    links = [name for one in options if one.key == "interface" for name in one.fields]
    addresses = [text for one in options if one.key == "listen-address" for text in one.fields]
    if outward := [name for name in links if name not in ("lo", "lo0")]:
        advice = (
            "The relay listens on all addresses, and serves private networks. "
            "To narrow that, set interface."
        )
        setup.note(f"interface={','.join(outward)}", advice)
    if outward or not (links or addresses):
        return setup.serve_the_network()
    for address in [*addresses, *(["127.0.0.1", "::1"] if links else [])]:
        setup.set("interface", address)


def add_options(files: Files, options: Iterable[DnsmasqOption], domain: str = "") -> None:
    setup, options = files.setup, list(options)
    domains = [one.fields[0] for one in options if one.key == "domain" and len(one.fields) == 1]
    domain = domains[-1] if domains else domain
    expand_into = domain if any(option.key == "expand-hosts" for option in options) else ""
    zones = Zones(setup)
    for option in options:
        try:
            if option.key in _ZONE_OPTIONS:
                zones.add(option)
            elif option.key in ("addn-hosts", "hostsdir"):
                _add_hosts_files(files, option, expand_into, zones)
            else:
                _add_option(files, option, domain)
        except ValueError as error:
            setup.note(str(option), f"Set it up by hand: {error}.")
    zones.finish()
    dhcp = {one.key for one in options if one.key.startswith(_DHCP_STARTS)} - {"dhcp-leasefile"}
    if dhcp:
        setup.note(", ".join(sorted(dhcp)), "Set up the same in the new DHCP server.")


def _add_hosts_files(files: Files, option: DnsmasqOption, expand_into: str, zones: Zones) -> None:
    for path in files.within(files.find(option, option.value), []):
        files.setup.set("hosts", str(path))
        hosts = dnsmasqrecords.hosts_in(read_file(path))
        zones.exclude(name for name, address in hosts if address not in ("0.0.0.0", "::"))
        for name, address in hosts:
            if expand_into and "." not in name:
                files.setup.add_record(f"{name}.{expand_into}", "", address)


def _add_option(files: Files, option: DnsmasqOption, domain: str) -> None:
    setup, (key, value), fields = files.setup, option, option.fields
    if option == ("port", "0"):
        setup.note("port=0", "dnsmasq served no DNS. The relay does, on port 53.")
    elif option == ("cache-size", "0"):
        setup.set("no-cache", True)
    elif key in _WITH_A_VALUE:
        setup.set(_WITH_A_VALUE[key], value)
    elif key in _SWITCHES:
        setup.set(*_SWITCHES[key])
    elif key in RECORDS:
        RECORDS[key](setup, fields)
    elif key == "use-stale-cache":
        setup.set("stale-wait", 0)
        setup.set("max-stale", "1d" if value in ("", "0") else value)
    elif key == "rev-server":
        servers = [upstreams.with_hash_port(setup, text) for text in fields[1:] if text]
        upstreams.forward_network(setup, fields[0], servers)
    elif key == "resolv-file":
        _add_resolvers(files, option)
    elif key == "domain":
        _add_domain(setup, fields)
    elif key == "dhcp-range":
        setup.warn_of_dhcp()
    elif key == "dhcp-host":
        dnsmasqrecords.dhcp_host(setup, fields, domain)
    elif key == "bogus-nxdomain":
        setup.add_rule(setup.lists, ListSetup("blocked.txt"), str(option))
    elif key == "rebind-domain-ok":
        for zone in filter(None, value.split("/")):
            setup.add_rule(setup.lists, ListSetup("allowed.txt", "allowlist"), f"||{zone}^", key)
    elif not (key in _NEED_NO_SETTING or key.startswith(_DHCP_STARTS) or _is_root_anchor(option)):
        setup.note(str(option), _ADVICE.get(key, "There is no such setting. See docs/settings.md."))


def _is_root_anchor(option: DnsmasqOption) -> bool:
    return option.key == "trust-anchor" and option.fields[0] == "."


def _add_resolvers(files: Files, option: DnsmasqOption) -> None:
    for path in files.within(files.find(option, option.value), []):
        for words in (line.split() for _, line in lines_of(read_file(path))):
            if words[0] == "nameserver" and words[1:]:
                files.setup.set("upstream", words[1])


def _add_domain(setup: ImportedSetup, fields: list[str]) -> None:
    if len(fields) == 1 or "domain" not in setup.values:
        setup.set("domain", fields[0])
    else:
        setup.note(f"domain={','.join(fields)}", "The names from all leases share one domain.")
    if fields[2:] == ["local"]:
        setup.set("local-zone", fields[0])
        upstreams.forward_network(setup, fields[1], [])
