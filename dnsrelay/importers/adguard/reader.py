"""Reading AdGuardHome.yaml, in its old and new schemas."""

import json
from contextlib import suppress
from pathlib import Path

import yaml

from dnsrelay.config import values
from dnsrelay.errors import UserError
from dnsrelay.identity import normalize_mac
from dnsrelay.importers.adguard import clients as adguardclients
from dnsrelay.importers.adguard import network as adguardnetwork
from dnsrelay.importers.adguard import rules as adguardrules
from dnsrelay.importers.dnsmasq import records as dnsmasqrecords
from dnsrelay.importers.node import Node
from dnsrelay.importers.setup import ImportedSetup, ListSetup
from dnsrelay.lists.compiling.text import decode
from dnsrelay.storage.userfiles import read_file

_BLOCK_MODES = {"default": "null", "null_ip": "null", "nxdomain": "nxdomain", "refused": "refused"}
_NUMBERS = {"ratelimit": "rate-limit", "cache_ttl_min": "min-ttl", "cache_ttl_max": "max-ttl"}
_FIREWALL = "The relay cannot fill firewall sets. Forward those zones to a dnsmasq that does."
# Keys that cannot be imported. Each gets a note with this advice if it is on or not empty.
_ADVICE = {
    "dns.bootstrap_dns": "Upstreams with an IP address, or the system, resolve upstream names.",
    "dns.ratelimit_whitelist": "rate-limit is the same for all clients. Raise it, or leave it out.",
    "dns.edns_client_subnet": "Upstreams are never told a client's network.",
    "dns.edns_client_subnet.enabled": "Upstreams are never told a client's network.",
    "dns.all_servers": "The fastest upstream is asked, and the next if it is slow.",
    "dns.fastest_addr": "The relay returns all of a name's addresses. See the setting balance.",
    "dns.ipset": _FIREWALL,
    "dns.ipset_file": _FIREWALL,
    "dns.use_dns64": "Use an upstream that does DNS64.",
    "dns.anonymize_client_ip": "History has whole addresses. To keep none, set history-days = 0.",
    "querylog.ignored": "History has every name. To keep none, set history-days = 0.",
    "http_proxy": "Set https_proxy in the relay's environment.",
    "users": "There are no accounts. Sign in with: dnsrelay web",
}


def read(data: bytes, folder: Path) -> ImportedSetup:
    try:
        # Read every value as text, because YAML 1.1 would read an all-digit MAC as a number.
        config = Node(yaml.load(decode(data), yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        raise UserError(f"it is not valid YAML{place}. Copy AdGuardHome.yaml again.") from None
    dns = config["dns"] or config["coredns"]
    if not (config["schema_version"] or dns["upstream_dns"]):
        raise UserError("that YAML file is not AdGuard Home's.")
    filtering = config["filtering"] or dns  # before schema 26, these keys were under `dns`
    setup = ImportedSetup("AdGuard Home")
    adguardnetwork.add_upstreams(setup, dns, folder)
    adguardnetwork.add_listeners(setup, dns, config["tls"])
    adguardnetwork.add_access(setup, dns)
    _add_answers(setup, dns, filtering)
    _add_history(setup, dns, config["querylog"])
    _add_dhcp(setup, config["dhcp"], dns, folder)

    clients = adguardclients.read_clients(setup, config["clients.persistent"] or config["clients"])
    lists: list[ListSetup] = []
    adguardrules.add_user_rules(setup, lists, config["user_rules"].texts, clients)
    adguardrules.add_server_rules(setup, dns)
    for key, kind in [("filters", "blacklist"), ("whitelist_filters", "allowlist")]:
        for row in config[key]:
            new = ListSetup(
                row["url"].text, kind, True, row["name"].text, row["enabled"].flag(True)
            )
            setup.add_subscription(lists, new, may_read=True)
    adguardclients.add_groups(setup, filtering, clients, lists)
    adguardrules.add_rewrites(setup, filtering)
    if (
        not filtering["protection_enabled"].flag(True)
        and not filtering["protection_disabled_until"]
    ):
        setup.switch_blocking_off()
    for key, advice in _ADVICE.items():
        if list(config[key]) or config[key].text.lower() not in ("", "false"):
            setup.note(key, advice)
    return setup


def _add_answers(setup: ImportedSetup, dns: Node, filtering: Node) -> None:
    mode = filtering["blocking_mode"].text or "default"
    setup.set(
        "block-mode",
        filtering["blocking_ipv4"].text if mode == "custom_ip" else _BLOCK_MODES.get(mode, mode),
    )
    if mode == "custom_ip" and filtering["blocking_ipv6"].text.strip(":"):
        setup.note("blocking_ipv6", "block-mode takes one address, so a blocked name has no AAAA.")
    for theirs, ours in _NUMBERS.items():
        if number := dns[theirs].number():
            setup.set(ours, number)
    for theirs, ours in [("aaaa_disabled", "no-aaaa"), ("enable_dnssec", "dnssec")]:
        if dns[theirs].flag():
            setup.set(ours, True)
    if not dns["cache_enabled"].flag(dns["cache_size"].text != "0"):
        setup.set("no-cache", True)
    elif dns["cache_optimistic"].flag():
        setup.set("stale-wait", 0)


def _add_history(setup: ImportedSetup, dns: Node, log: Node) -> None:
    interval = (log["interval"] or dns["querylog_interval"]).text
    if not (log["enabled"] or dns["querylog_enabled"]).flag(True):
        setup.set("history-days", 0)
        setup.set("quiet", True)
    elif interval:
        with suppress(ValueError):  # a number with no unit means days
            seconds = values.duration(f"{interval}d" if interval.isdecimal() else interval)
            setup.set("history-days", -(-seconds // 86400))


def _add_dhcp(setup: ImportedSetup, dhcp: Node, dns: Node, folder: Path) -> None:
    if not dhcp["enabled"].flag():
        return
    setup.warn_of_dhcp()
    domain = (dhcp["local_domain_name"] or dns["local_domain_name"]).text or "lan"
    setup.set("domain", domain)
    setup.note(
        "the names in its leases", "Name the new DHCP server's file in leases, or forward to it."
    )
    with suppress(UserError, ValueError, RecursionError):
        for lease in Node(json.loads(read_file(folder / "data/leases.json")))["leases"]:
            if (
                lease["static"].flag()
                and lease["hostname"]
                and (mac := normalize_mac(lease["mac"].text))
            ):
                dnsmasqrecords.name_host(
                    setup, lease["hostname"].text, [mac], lease["ip"].texts, domain
                )
