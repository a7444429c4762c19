"""Every setting, declared once.

The flag, the file's key, the keyword argument, the row in docs/settings.md, the OpenAPI schema and
the dashboard's field all follow from the declaration.
"""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dnsrelay.addresses import Network, parse_network
from dnsrelay.config import values
from dnsrelay.config.options import Option
from dnsrelay.devices.directory import Device
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.policy.groups import Group
from dnsrelay.policy.redisurl import RedisServer
from dnsrelay.policy.sources import SourceSettings
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.resolvers.blockmode import NXDOMAIN, BlockMode
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.routes import UpstreamOrder
from dnsrelay.wire.balance import Balance

DAY = 86400


def setting(default: Any, help: str, *args: Any, **kwargs: Any) -> Any:
    option = dataclasses.replace(Option(help, *args, **kwargs), repeats=default == ())
    return dataclasses.field(default=default, metadata={"option": option})


@dataclass(frozen=True)
class Settings:
    hosts: tuple[Path, ...] = setting(
        (),
        "A table of names and addresses.",
        values.path,
        "FILE",
        "dnsrelay.txt in the working folder, if there",
        short="f",
        label="Tables",
    )
    blacklist: tuple[ListSpec, ...] = setting(
        (),
        "A list of what to block.",
        values.list_source,
        "FILE|URL|catalog:NAME",
        label="Block lists",
    )
    allowlist: tuple[ListSpec, ...] = setting(
        (),
        "A list of what no list or table may block.",
        values.list_source,
        "FILE|URL|catalog:NAME",
        label="Allow lists",
    )
    block_mode: BlockMode = setting(
        NXDOMAIN,
        "What a blocked query is told.",
        BlockMode.parse,
        "nxdomain|null|refused|ADDRESS",
        "nxdomain",
        label="Answer for blocked names",
    )
    stop_rebinding: bool = setting(
        False, "Block private addresses in answers for public names.", label="Stop DNS rebinding"
    )
    safe_search: bool = setting(
        False,
        "Force the safe search of Google, YouTube, Bing and DuckDuckGo.",
        label="Safe search for everyone",
        editable=True,
    )
    leases: tuple[Path, ...] = setting(
        (),
        "A lease file of dnsmasq, odhcpd, ISC or Kea, to name devices by.",
        values.path,
        "FILE",
        label="Lease files",
    )
    domain: str = setting(
        "home.arpa",
        "The zone in which leases' names answer.",
        values.zone,
        "NAME",
        "home.arpa",
        label="Local domain",
    )
    upstream: tuple[UpstreamAddress, ...] = setting(
        (),
        "A server to relay to: HOST[:PORT], tcp://HOST, tls://HOST[#NAME] or https://HOST/PATH.",
        UpstreamAddress.parse,
        "SPEC",
        "the system's resolvers, or else public ones",
        short="s",
        label="Upstreams",
        hint="One on each line, such as 192.168.1.1 or tls://9.9.9.9#dns.quad9.net. "
        "With none, this machine's own resolvers are asked.",
        editable=True,
    )
    upstream_order: UpstreamOrder | None = setting(
        None,
        "Ask the fastest first, or the next only when the one before fails or is silent for 1 s.",
        values.one_of(UpstreamOrder),
        "fastest|listed",
        "listed for the system's resolvers, else fastest",
        label="Order of upstreams",
    )
    fallback: tuple[UpstreamAddress, ...] = setting(
        (),
        "A server to ask only while every upstream is down.",
        UpstreamAddress.parse,
        "SPEC",
        label="Fallback",
        hint="Asked only while every upstream is down.",
        editable=True,
    )
    forward: tuple[tuple[str, UpstreamAddress], ...] = setting(
        (),
        "Send a zone to an upstream of its own.",
        values.forward,
        "ZONE=SPEC",
        label="Forwarded zones",
        hint="One on each line, such as lan=192.168.1.1.",
        editable=True,
    )
    local_zone: tuple[str, ...] = setting(
        (),
        "A zone that is answered from the table and leases alone.",
        values.zone,
        "ZONE",
        label="Local zones",
    )
    ca_file: Path | None = setting(
        None,
        "The roots to trust for encrypted upstreams.",
        values.path,
        "FILE",
        "the system's, or else certifi's",
        label="CA file",
    )
    dnssec: bool = setting(
        False,
        "Validate DNSSEC signatures, and refuse answers that fail.",
        label="Validate DNSSEC, and refuse answers that fail",
        editable=True,
    )
    trust_anchor: tuple[Path, ...] = setting(
        (),
        "DS or DNSKEY records to trust. Naming any replaces the default.",
        values.path,
        "FILE",
        "the root zone's keys",
        label="Trust anchors",
    )
    dnssec_skip: tuple[str, ...] = setting(
        (),
        "A zone not to validate.",
        values.zone,
        "ZONE",
        label="Zones not to validate",
        editable=True,
    )
    port: int = setting(
        53,
        "The port for UDP and TCP.",
        values.port,
        "N",
        "53",
        short="p",
        needs_restart=True,
        label="Port",
    )
    interface: tuple[str, ...] = setting(
        (),
        "An address to listen on; 0.0.0.0 and :: are all of them.",
        values.interface,
        "ADDRESS",
        "127.0.0.1 and ::1",
        short="i",
        needs_restart=True,
        label="Listening addresses",
    )
    allow_client: tuple[Network, ...] = setting(
        (),
        "A network whose clients are served. Naming any replaces the default.",
        parse_network,
        "CIDR",
        "loopback, private and link-local ranges, and this machine's IPv6 networks",
        label="Allowed networks",
    )
    rate_limit: int = setting(
        0,
        "The most UDP queries a second from one client; the rest are sent to TCP.",
        values.number(0, 10**9),
        "N",
        "off",
        label="Rate limit",
    )
    config: Path | None = setting(
        None,
        "A TOML or .properties file of settings. A flag beats the file.",
        values.path,
        "FILE",
        "dnsrelay.toml in the working folder, if there",
        short="c",
        label="Settings file",
    )
    state_dir: Path | None = setting(
        None,
        "The folder for what the relay keeps.",
        values.path,
        "DIR",
        "the system's usual place",
        needs_restart=True,
        label="State folder",
    )
    debug: int = setting(
        0,
        "Log IDs, upstreams and records; twice, the packets too.",
        values.level,
        short="d",
        label="Debug level",
    )
    quiet: bool = setting(
        False, "Log no line for each query.", short="q", label="Leave queries out of the log"
    )
    log_file: Path | None = setting(
        None,
        "Also write the log to this file, rotated.",
        values.path,
        "FILE",
        needs_restart=True,
        label="Log file",
    )
    no_cache: bool = setting(False, "Keep no answers.", label="Turn the cache off")
    cache_size: int = setting(
        100_000,
        "The most answers to keep.",
        values.number(0, 10**8),
        "N",
        "100000",
        label="Cache size",
    )
    min_ttl: int = setting(
        0, "Keep answers at least this long.", values.duration, "TIME", "0", label="Shortest TTL"
    )
    max_ttl: int = setting(
        DAY, "Keep answers at most this long.", values.duration, "TIME", "1d", label="Longest TTL"
    )
    max_stale: int = setting(
        DAY,
        "In an outage, serve answers this long past their TTL.",
        values.duration,
        "TIME",
        "1d",
        label="Serve expired answers for",
    )
    stale_wait: float = setting(
        1.8,
        "How long a client waits for a fresh answer before it gets an expired one.",
        values.short_duration,
        "TIME",
        "1.8s",
        label="Wait for a fresh answer for",
    )
    balance: Balance = setting(
        Balance.ROTATE,
        "Turn a name's addresses, give one at random, or leave them.",
        values.one_of(Balance),
        "rotate|one|off",
        "rotate",
        label="Order of addresses",
    )
    no_aaaa: bool = setting(
        False, "Give no IPv6 address, as an AAAA record or as a hint.", label="Hide IPv6 addresses"
    )

    web: tuple[str, int] | str | None = setting(
        None,
        "Where the dashboard, the API that commands use, and the metrics are served.",
        values.web,
        "HOST:PORT|off",
        "127.0.0.1:8053, or a free port if that is taken",
        needs_restart=True,
        label="The dashboard's address",
    )
    history_days: int = setting(
        7,
        "Keep queries for this many days; 0 keeps none.",
        values.number(0, 3650),
        "N",
        "7",
        needs_restart=True,
        label="Days of history",
    )
    reuse_port: bool = setting(
        False,
        "Share the ports with other relays on this machine.",
        needs_restart=True,
        label="Share the ports",
    )
    redis: RedisServer | None = setting(
        None,
        "Share rules, pauses and flushes with other relays through this Redis.",
        RedisServer.parse,
        "URL",
        needs_restart=True,
        label="Redis server",
    )
    trust_proxy: tuple[Network, ...] = setting(
        (),
        "A front end that may name clients with PROXY protocol v2.",
        parse_network,
        "CIDR",
        label="Trusted proxies",
    )
    tls_port: int | None = setting(
        None,
        "Serve DNS over TLS on this port.",
        values.port,
        "N",
        needs_restart=True,
        label="Port for DNS over TLS",
    )
    https_port: int | None = setting(
        None,
        "Serve DNS over HTTPS on this port.",
        values.port,
        "N",
        needs_restart=True,
        label="Port for DNS over HTTPS",
    )
    cert: Path | None = setting(
        None, "Their certificate chain, in PEM.", values.path, "FILE", label="Certificate"
    )
    key: Path | None = setting(
        None, "Its key, in PEM.", values.path, "FILE", "the --cert file", label="Private key"
    )

    devices: tuple[Device, ...] = ()
    groups: tuple[Group, ...] = ()
    anchors: tuple[str, ...] = ()  # as DS records, if it validates
    notes: tuple[str, ...] = dataclasses.field(default=(), compare=False)  # for the log
    problems: tuple[Problem, ...] = dataclasses.field(default=(), compare=False)

    @property
    def sources(self) -> SourceSettings:
        return SourceSettings(
            self.hosts, self.blacklist, self.allowlist, self.groups, self.safe_search
        )


OPTIONS: dict[str, Option] = {
    field.name.replace("_", "-"): field.metadata["option"]
    for field in dataclasses.fields(Settings)
    if field.metadata
}


def applicable_now(wanted: Settings, running: Settings) -> tuple[Settings, list[Problem]]:
    """The wanted settings as far as they need no restart, and a problem for each that does."""
    kept = {}
    problems = []
    for name, option in OPTIONS.items():
        field = name.replace("-", "_")
        if option.needs_restart and getattr(wanted, field) != getattr(running, field):
            kept[field] = getattr(running, field)
            cause = f"The setting {name} has changed, which needs a restart."
            effect, cure = "The old value is still in use.", "Restart the relay."
            problems.append(Problem(ProblemKind.SETTINGS, name, cause, effect, cure))
    return dataclasses.replace(wanted, **kept), problems
