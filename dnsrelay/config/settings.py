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
        "dnsrelay.txt in the working folder, if it exists",
        short="f",
        label="Tables",
    )
    blacklist: tuple[ListSpec, ...] = setting(
        (),
        "A list of names or addresses to block.",
        values.list_source,
        "FILE|URL|catalog:NAME",
        label="Block lists",
    )
    allowlist: tuple[ListSpec, ...] = setting(
        (),
        "A list of names or addresses that no list or table may block.",
        values.list_source,
        "FILE|URL|catalog:NAME",
        label="Allow lists",
    )
    block_mode: BlockMode = setting(
        NXDOMAIN,
        "The answer to a blocked query.",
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
        "A DHCP lease file from dnsmasq, odhcpd, ISC or Kea. Devices get their names from it.",
        values.path,
        "FILE",
        label="Lease files",
    )
    domain: str = setting(
        "home.arpa",
        "The local domain, for the host names in lease files and for names with no dot.",
        values.zone,
        "NAME",
        "home.arpa",
        label="Local domain",
    )
    upstream: tuple[UpstreamAddress, ...] = setting(
        (),
        "A server to relay to. A SPEC is HOST, tcp://HOST, tls://HOST[#NAME] or https://HOST/PATH, "
        "and each HOST may be followed by :PORT.",
        UpstreamAddress.parse,
        "SPEC",
        "the system's resolvers, or public ones if it has none",
        short="s",
        label="Upstreams",
        hint="One on each line, such as 192.168.1.1 or tls://9.9.9.9#dns.quad9.net. "
        "If this is empty, the relay asks this machine's own resolvers.",
        editable=True,
    )
    upstream_order: UpstreamOrder | None = setting(
        None,
        "Ask the fastest upstream first, or ask them in the listed order. In listed order, "
        "the next upstream is asked only if the previous one fails or is silent for 1 s.",
        values.one_of(UpstreamOrder),
        "fastest|listed",
        "listed for the system's resolvers, otherwise fastest",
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
        "Send the queries for a zone to this upstream.",
        values.forward,
        "ZONE=SPEC",
        label="Forwarded zones",
        hint="One on each line, such as lan=192.168.1.1.",
        editable=True,
    )
    local_zone: tuple[str, ...] = setting(
        (),
        "A zone that is answered only from the table and the leases.",
        values.zone,
        "ZONE",
        label="Local zones",
    )
    ca_file: Path | None = setting(
        None,
        "The root certificates to trust for encrypted upstreams. "
        "List downloads trust these as well as the system's.",
        values.path,
        "FILE",
        "the system's certificates, or certifi's if it has none",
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
        "DS or DNSKEY records to trust. Setting this replaces the default.",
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
        "An address to listen on. 0.0.0.0 means all IPv4 addresses, and :: all IPv6 addresses.",
        values.interface,
        "ADDRESS",
        "127.0.0.1 and ::1",
        short="i",
        needs_restart=True,
        label="Listening addresses",
    )
    allow_client: tuple[Network, ...] = setting(
        (),
        "A network whose clients are served. Setting this replaces the default.",
        parse_network,
        "CIDR",
        "loopback, private and link-local ranges, and this machine's IPv6 networks",
        label="Allowed networks",
    )
    rate_limit: int = setting(
        0,
        "The maximum number of UDP queries per second from one client. "
        "Above that, the client is told to use TCP.",
        values.number(0, 10**9),
        "N",
        "off",
        label="Rate limit",
    )
    config: Path | None = setting(
        None,
        "A TOML or .properties file of settings. A flag overrides the file.",
        values.path,
        "FILE",
        "dnsrelay.toml in the working folder, if it exists",
        short="c",
        label="Settings file",
    )
    state_dir: Path | None = setting(
        None,
        "The folder where the relay stores its rules, history, cache and copies of lists.",
        values.path,
        "DIR",
        "depends on the system; on Linux, /var/lib/dnsrelay for root",
        needs_restart=True,
        label="State folder",
    )
    debug: int = setting(
        0,
        "Log IDs, upstreams and records. Give the flag twice to log the packets too.",
        values.level,
        short="d",
        label="Debug level",
    )
    quiet: bool = setting(
        False, "Do not log each query.", short="q", label="Leave queries out of the log"
    )
    log_file: Path | None = setting(
        None,
        "Also write the log to this file, and rotate the file.",
        values.path,
        "FILE",
        needs_restart=True,
        label="Log file",
    )
    no_cache: bool = setting(False, "Do not cache answers.", label="Turn the cache off")
    cache_size: int = setting(
        100_000,
        "The maximum number of answers in the cache.",
        values.number(0, 10**8),
        "N",
        "100000",
        label="Cache size",
    )
    min_ttl: int = setting(
        0, "Cache answers at least this long.", values.duration, "TIME", "0", label="Shortest TTL"
    )
    max_ttl: int = setting(
        DAY, "Cache answers at most this long.", values.duration, "TIME", "1d", label="Longest TTL"
    )
    max_stale: int = setting(
        DAY,
        "During an outage, serve cached answers for this long after they expire.",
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
        "Rotate the order of a name's addresses, return one at random, or leave them unchanged.",
        values.one_of(Balance),
        "rotate|one|off",
        "rotate",
        label="Order of addresses",
    )
    no_aaaa: bool = setting(
        False,
        "Leave IPv6 addresses out of answers, both AAAA records and address hints.",
        label="Hide IPv6 addresses",
    )

    web: tuple[str, int] | str | None = setting(
        None,
        "The address that serves the dashboard, the metrics and the API that commands use.",
        values.web,
        "HOST:PORT|off",
        "127.0.0.1:8053, or a free port if that is taken",
        needs_restart=True,
        label="The dashboard's address",
    )
    history_days: int = setting(
        7,
        "Keep the query history for this many days. 0 turns the history off.",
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
        "Share rules, pauses and flushes with other relays through this Redis server.",
        RedisServer.parse,
        "URL",
        needs_restart=True,
        label="Redis server",
    )
    trust_proxy: tuple[Network, ...] = setting(
        (),
        "A proxy that is trusted to pass on client addresses with PROXY protocol v2.",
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
        None,
        "The certificate chain for DNS over TLS and HTTPS, in PEM.",
        values.path,
        "FILE",
        label="Certificate",
    )
    key: Path | None = setting(
        None,
        "The private key of the certificate, in PEM.",
        values.path,
        "FILE",
        "the --cert file",
        label="Private key",
    )

    devices: tuple[Device, ...] = ()
    groups: tuple[Group, ...] = ()
    anchors: tuple[str, ...] = ()  # the trust anchors as DS records, if `dnssec` is on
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
    """Return the wanted settings, but with the running value of each that needs a restart.

    Also returns a problem for each such setting that has changed.
    """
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
