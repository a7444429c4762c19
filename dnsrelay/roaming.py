"""Following network changes, as when a laptop moves or a provider assigns a new IPv6 prefix."""

from functools import partial

from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.config.network import detect_network
from dnsrelay.errors import UserError
from dnsrelay.periodic import PeriodicTask
from dnsrelay.platform.current_network import detect_current_network
from dnsrelay.relay import Relay

_SECONDS = 5


def network_follower(relay: Relay) -> PeriodicTask:
    return PeriodicTask(relay.reactor, _SECONDS, partial(_follow_network, relay))


async def _follow_network(relay: Relay) -> None:
    async with relay.reconfiguring:
        known = relay.prepared.network
        current_network = await deferToThread(detect_current_network)
        try:
            network = await deferToThread(detect_network, relay.settings, earlier=known)
        except UserError:
            network = known  # this machine currently has an upstream's address
        if not relay.running:
            return
        moved = relay.cache.follow(current_network)
        relay.devices.neighbours.set_links(network.interfaces, moved)
        if not moved and (network.system, network.allowed) == (known.system, known.allowed):
            return
        if network.upstreams != known.upstreams:  # even if only their order changed
            relay.cache.store.flush()
        relay.apply(relay.prepared._replace(network=network), moved)
        news = "This is another network" if moved else "The network has changed"
        log.info(f"{news}. {relay.upstreams.describe()[0]}")
