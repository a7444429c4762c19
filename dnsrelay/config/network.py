"""The settings that depend on the network that the machine is on at the moment."""

from collections.abc import Iterable, Sequence
from ipaddress import IPv4Interface, IPv6Interface
from typing import NamedTuple

from dnsrelay.addresses import PRIVATE, Network, parse_address
from dnsrelay.config.settings import Settings
from dnsrelay.errors import UserError
from dnsrelay.platform.addresses import link_of, own_interfaces
from dnsrelay.platform.current_network import CurrentNetwork, detect_current_network
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.defaults import PUBLIC, offered_upstreams, system_upstreams

Interfaces = Sequence[IPv4Interface | IPv6Interface]


class NetworkState(NamedTuple):
    """The upstreams and the allowed clients, as chosen for the machine's current network."""

    upstreams: Sequence[UpstreamAddress]
    system: Sequence[UpstreamAddress]  # the system's resolvers, if they are needed
    interfaces: Interfaces
    allowed: tuple[Network, ...]
    current_network: CurrentNetwork = CurrentNetwork()  # the network that `system` belongs to

    @property
    def bootstrap(self) -> Sequence[UpstreamAddress]:
        """The servers that resolve the upstreams' host names if no upstream has an IP address."""
        return self.system or PUBLIC

    def describe(self, settings: Settings) -> list[str]:
        which = "the system's resolvers"
        if not self.system:
            which = "public resolvers, as the system names no other"
        if not settings.upstream:
            return [f"No --upstream is given, so these are {which}"]
        if not any(spec.address for spec in settings.upstream):
            servers = ", ".join(map(str, self.bootstrap))
            return [f"Upstream names that no table has are resolved by {servers}: {which}"]
        return []


def detect_network(
    settings: Settings,
    resolvers: Iterable[str] | None = None,
    interfaces: Interfaces | None = None,
    earlier: NetworkState | None = None,
) -> NetworkState:
    """Inspect the machine's network. This blocks, so call it from a thread.

    Anything that cannot be found now, for example while the connection is down, keeps its value
    from `earlier`. If `resolvers` or `interfaces` is given, the system is not asked for it.
    """
    own = own_interfaces() if interfaces is None else interfaces
    own = own or (earlier.interfaces if earlier else ())
    for spec in [*settings.upstream, *settings.fallback, *(spec for _, spec in settings.forward)]:
        if is_self(spec, settings, own):
            raise UserError(f"the upstream {spec.label} is this relay itself. Name another server.")
    system: Sequence[UpstreamAddress] = ()
    current_network = CurrentNetwork()
    if not any(spec.address for spec in settings.upstream):
        current_network = (
            detect_current_network() if interfaces is None else CurrentNetwork.of(interfaces)
        )
        system = system_upstreams(lambda spec: is_self(spec, settings, own), resolvers)
        # A router may forward to a relay that serves the network. Asking it would be a loop.
        if not system and resolvers is None and not _serves_others(settings):
            system = offered_upstreams()
        if earlier:
            system, current_network = _found_or_earlier(system, current_network, earlier)
    allowed = settings.allow_client or _home_networks(own)
    return NetworkState(
        settings.upstream or system or PUBLIC, system, own, allowed, current_network
    )


def _found_or_earlier(
    found: Sequence[UpstreamAddress], seen: CurrentNetwork, earlier: NetworkState
) -> tuple[Sequence[UpstreamAddress], CurrentNetwork]:
    """Keep the earlier resolvers if none are found, unless the machine is on another network."""
    current_network, moved = earlier.current_network.after(seen)
    if not moved:
        return found or earlier.system, current_network
    if not found and earlier.current_network.is_still_attached(seen):
        return earlier.system, earlier.current_network
    return found, current_network


def _serves_others(settings: Settings) -> bool:
    return not all(parse_address(host).is_loopback for host in settings.interface)


def open_to_the_internet(settings: Settings) -> list[Problem]:
    public = [
        str(network)
        for network in settings.allow_client
        if not any(network[0] in private and network[-1] in private for private in PRIVATE)
    ]
    reachable = _serves_others(settings)
    if not (public and (reachable or settings.trust_proxy)) or settings.rate_limit:
        return []
    return [
        Problem(
            ProblemKind.SETTINGS,
            "allow-client",
            f"The relay is open to the internet ({', '.join(public)}) with no rate limit.",
            "Anyone can use it to flood others with traffic.",
            "Set --rate-limit, or narrow --allow-client.",
        )
    ]


def is_self(spec: UpstreamAddress, settings: Settings, own: Interfaces) -> bool:
    address = parse_address("127.0.0.1") if spec.host == "localhost" else spec.address
    if address is None or spec.port not in (settings.port, settings.tls_port, settings.https_port):
        return False
    if address.is_unspecified:
        address = parse_address("127.0.0.1" if address.version == 4 else "::1")
    is_local = address.is_loopback or any(address == interface.ip for interface in own)
    listeners = [parse_address(host) for host in settings.interface or ["127.0.0.1", "::1"]]
    everywhere = parse_address("0.0.0.0" if address.version == 4 else "::") in listeners
    return address in listeners or (everywhere and is_local)


def _home_networks(own: Interfaces) -> tuple[Network, ...]:
    """Return the private ranges and this machine's IPv6 networks, which at home are public."""
    networks = [
        link_of(interface)
        for interface in own
        if interface.version == 6 and not interface.ip.is_loopback
    ]
    return tuple(dict.fromkeys([*PRIVATE, *networks]))
