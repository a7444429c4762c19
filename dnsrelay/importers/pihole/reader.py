"""Pi-hole's Teleporter archives, and its settings in version 5 and version 6."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from dnsrelay.addresses import parse_address
from dnsrelay.config.file import properties, read_toml
from dnsrelay.errors import UserError
from dnsrelay.importers import upstreams
from dnsrelay.importers.dnsmasq import reader as dnsmasq
from dnsrelay.importers.dnsmasq import records as dnsmasqrecords
from dnsrelay.importers.dnsmasq.files import DnsmasqOption, Files
from dnsrelay.importers.node import Node
from dnsrelay.importers.pihole import gravity
from dnsrelay.importers.pihole.gravity import Gravity, Tables
from dnsrelay.importers.setup import ImportedSetup, ListSetup

_DOMAIN_MEMBERS = {
    "whitelist.exact.json": gravity.EXACT_ALLOW,
    "blacklist.exact.json": gravity.EXACT_DENY,
    "whitelist.regex.json": gravity.REGEX_ALLOW,
    "blacklist.regex.json": gravity.REGEX_DENY,
}
VERSION_5_MEMBERS = ("setupVars.conf", "adlist.json", *_DOMAIN_MEMBERS, "custom.list")

_PRODUCT = "Pi-hole"
_LEASE_FILE = "/etc/pihole/dhcp.leases"
_BLOCK_MODES = {"NULL": "null", "NX": "nxdomain", "NXDOMAIN": "nxdomain"}
# Options that Pi-hole generates for dnsmasq. The archive has their data elsewhere, or not at all.
_GENERATED = re.compile(
    r"(addn-hosts|hostsdir)=/etc/pihole/|log-facility|local-ttl|localise-queries|except-interface"
)


def from_database(tables: Tables) -> ImportedSetup:
    setup = ImportedSetup(_PRODUCT)
    setup.serve_the_network()
    setup.set("block-mode", "null")
    Gravity(setup, tables, may_read=True).add_all()
    setup.note(
        "upstreams and local names", "They are not in gravity.db. Import a Teleporter archive."
    )
    return setup


def from_toml(data: bytes) -> ImportedSetup:
    setup = _read(Node(read_toml(data, Path("it"))), {}, {})
    setup.note(
        "lists, groups and clients", "They are not in pihole.toml. Import a Teleporter archive."
    )
    return setup


def from_version_6(members: Mapping[str, bytes]) -> ImportedSetup:
    config = Node(read_toml(members["etc/pihole/pihole.toml"], Path("its pihole.toml")))
    database = members.get(config["files.gravity"].text.lstrip("/")) or members.get(
        "etc/pihole/gravity.db"
    )
    folder = "etc/dnsmasq.d/" if config["misc.etc_dnsmasq_d"].flag() else None
    setup = _read(config, gravity.tables_of(database) if database else {}, members, folder)
    if not database:
        setup.note("lists, groups and clients", "The archive has no gravity.db. Export it again.")
    return setup


def from_version_5(members: Mapping[str, bytes]) -> ImportedSetup:
    tables: Tables = {
        table: list(map(Node, _rows(members, f"{table}.json")))
        for table in (*gravity.TABLES, *gravity.PAIRS)
        if f"{table}.json" in members
    }
    tables["domainlist"] = [
        Node(row | {"type": kind})
        for name, kind in _DOMAIN_MEMBERS.items()
        for row in _rows(members, name)
    ]
    return _read(_as_version_6(members), tables, members, "dnsmasq.d/")


def _rows(members: Mapping[str, bytes], name: str) -> list[dict[str, object]]:
    try:
        rows = json.loads(members.get(name) or "[]")
        if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
            return rows
    except (ValueError, RecursionError):
        pass
    raise UserError(f"its {name} is damaged. Export the archive again.")


def _as_version_6(members: Mapping[str, bytes]) -> Node:
    old = {
        key: value
        for name in ("setupVars.conf", "pihole-FTL.conf")
        for _, key, value in properties(members.get(name, b""))
    }
    reverse = [old.get(f"rev_server{part}", "") for part in ("", "_cidr", "_target", "_domain")]
    count, _, interval = old.get("rate_limit", "").partition("/")
    hosts = dnsmasqrecords.hosts_in(members.get("custom.list", b""))
    dns = {
        "upstreams": [value for key, value in old.items() if key.startswith("pihole_dns_")],
        "hosts": [f"{address} {name}" for name, address in hosts],
        "hostRecord": old.get("hostrecord"),
        "revServers": [",".join(reverse)],
        "domain": old.get("pihole_domain"),
        "dnssec": old.get("dnssec"),
        "listeningMode": old.get("dnsmasq_listening"),
        "queryLogging": old.get("query_logging"),
        "blocking": {"active": old.get("blocking_enabled"), "mode": old.get("blockingmode")},
        "reply": {"blocking": {"IPv4": old.get("block_ipv4") or old.get("ipv4_address")}},
        "specialDomains": {"iCloudPrivateRelay": old.get("block_icloud_pr")},
        "rateLimit": {"count": count, "interval": interval},
    }
    return Node(
        {
            "dns": dns,
            "dhcp": {"active": old.get("dhcp_active")},
            "database": {"maxDBdays": old.get("maxdbdays")},
            "misc": {"privacylevel": old.get("privacylevel")},
        }
    )


def _read(
    config: Node, tables: Tables, members: Mapping[str, bytes], dnsmasq_folder: str | None = None
) -> ImportedSetup:
    setup, dns = ImportedSetup(_PRODUCT), config["dns"]
    domain = dns["domain.name"].text or dns["domain"].text
    _add_servers(setup, dns, domain)
    _add_blocking(setup, dns)
    _add_history(setup, config)
    own = dnsmasqrecords.hosts_in("\n".join(dns["hosts"].texts).encode())
    machine = dnsmasqrecords.hosts_in(members.get("etc/hosts", b""))
    own += [(name, address) for name, address in machine if not parse_address(address).is_loopback]
    dnsmasqrecords.add_hosts(setup, own, domain if dns["expandHosts"].flag() else "")
    if config["dhcp.active"].flag():
        setup.warn_of_dhcp()
        setup.set("leases", _LEASE_FILE)

    files = Files(setup, None)
    options = [
        *(DnsmasqOption("cname", text) for text in dns["cnameRecords"].texts),
        *(DnsmasqOption("host-record", text) for text in dns["hostRecord"].texts),
        *(DnsmasqOption("dhcp-host", text) for text in config["dhcp.hosts"].texts),
        *([DnsmasqOption("domain-needed", "")] if dns["domainNeeded"].flag() else []),
        *files.options("\n".join(config["misc.dnsmasq_lines"].texts).encode(), "dnsmasq_lines"),
    ]
    for name in sorted(members):
        if dnsmasq_folder and name.startswith(dnsmasq_folder) and name.endswith(".conf"):
            options += [
                o for o in files.options(members[name], name) if not _GENERATED.match(str(o))
            ]
    dnsmasq.add_options(files, options, domain)

    Gravity(setup, tables, may_read=False).add_all()
    if dns["specialDomains.iCloudPrivateRelay"].flag(True):
        for name in ("mask.icloud.com", "mask-h2.icloud.com"):
            file = ListSetup("blocked.txt")
            setup.add_rule(setup.lists, file, f"|{name}^", "Pi-hole keeps iCloud Private Relay off")
    if not dns["blocking.active"].flag(True):
        setup.switch_blocking_off()
    return setup


def _add_servers(setup: ImportedSetup, dns: Node, domain: str) -> None:
    for text in dns["upstreams"].texts:
        setup.set("upstream", upstreams.with_hash_port(setup, text))
    for text in dns["revServers"].texts:
        is_on, network, server, zone = [*map(str.strip, text.split(",")), "", "", ""][:4]
        if Node(is_on).flag():
            servers = [upstreams.with_hash_port(setup, server)]
            upstreams.forward_network(setup, network, servers)
            if zone:
                upstreams.forward(setup, zone, servers)
    if (
        domain
        and setup.set("domain", domain)
        and dns["domain.local"].flag(dns["domainNeeded"].flag())
    ):
        setup.set("local-zone", domain)
    if dns["dnssec"].flag():
        setup.set("dnssec", True)
    if (port := dns["port"].number(53)) not in (0, 53):
        setup.set("port", port)
    setup.serve_the_network()
    if (mode := dns["listeningMode"].text.upper()) not in ("", "LOCAL"):
        advice = "Clients on private networks are served. For others, set allow-client."
        setup.note(f"the listening mode {mode}", advice)
    if count := dns["rateLimit.count"].number():
        limit = f"the rate limit of {count} in {dns['rateLimit.interval'].text} s"
        setup.note(limit, "No limit is set. rate-limit counts per second, so allow for bursts.")
    if dns["cache.size"]:
        setup.set("cache-size", dns["cache.size"].text)
    if seconds := dns["cache.optimizer"].number():
        setup.set("max-stale", seconds)
        setup.set("stale-wait", 0)


def _add_blocking(setup: ImportedSetup, dns: Node) -> None:
    mode = dns["blocking.mode"].text.upper() or "NULL"
    address = dns["reply.blocking.IPv4"].text.partition("/")[0]
    if not (mode.startswith("IP") and address and setup.set("block-mode", address)):
        setup.set("block-mode", _BLOCK_MODES.get(mode, "null"))
        if mode not in _BLOCK_MODES:
            setup.note(f"the blocking mode {mode}", "Blocked names get 0.0.0.0. See block-mode.")
    if dns["blockTTL"].number(2) != 2:
        setup.note(f"blockTTL {dns['blockTTL'].text}", "A block has a TTL of 10 s.")
    if not dns["CNAMEdeepInspect"].flag(True):
        setup.note(
            "CNAMEdeepInspect off", "Aliases are checked too. Allow a name that this breaks."
        )


def _add_history(setup: ImportedSetup, config: Node) -> None:
    if config["database.maxDBdays"]:
        setup.set("history-days", config["database.maxDBdays"].text)
    if level := config["misc.privacylevel"].number():
        setup.set("history-days", 0)
        setup.note(
            f"privacy level {level}", "No query is kept or logged. See history-days and quiet."
        )
    if level or not config["dns.queryLogging"].flag(True):
        setup.set("quiet", True)
