"""The host names by which a browser may reach the dashboard.

Other names are refused, to prevent DNS rebinding attacks.
"""

import socket
from urllib.parse import urlsplit

from dnsrelay.addresses import PRIVATE, is_address, parse_address, within
from dnsrelay.upstream.routes import PRIVATE_ZONES
from dnsrelay.web.context import ApiContext
from dnsrelay.wire import codes, names
from dnsrelay.wire.request import Request

_ROUTERS_ZONES = ("fritz.box", "speedport.ip", "attlocal.net")


def name_in(authority: str) -> str:
    try:
        return (urlsplit(f"//{authority}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


def is_own_name(context: ApiContext, name: str) -> bool:
    """Accept the machine's name, alone or in a home zone, or a name from the table."""
    machine = socket.gethostname().lower()
    label, _, zone = name.partition(".")
    zones = ("", context.relay.devices.directory.domain, *PRIVATE_ZONES, *_ROUTERS_ZONES)
    if name in ("localhost", machine) or (label == machine.partition(".")[0] and zone in zones):
        return True
    policy = context.relay.policy.current()
    found = policy.table.find(name, policy.today) if name.isascii() else []
    return bool(found) and not any(entry.blocks for entry in found)


async def is_our_host(context: ApiContext, host: str, own_address: str) -> bool:
    name = name_in(host)
    if is_address(name) or is_own_name(context, name):
        return True
    # Also accept the router's name for this address. The PTR query for a private address goes to no
    # other server.
    address = parse_address(own_address)
    if address.is_loopback or not within(address, PRIVATE):
        return False
    reply = await context.relay.dispatcher.resolve(
        Request.ask(names.to_wire(address.reverse_pointer), codes.PTR)
    )
    return any(name in (given, given.partition(".")[0]) for given in reply.ptr_names())


def is_our_origin(context: ApiContext, origin: str, host: str) -> bool:
    """Check the Origin header.

    A reverse proxy may drop the port from Host, or replace Host with its own address.
    """
    authority = origin.lower().partition("://")[2]
    name, host_name = name_in(authority), name_in(host)
    if host in (authority, name, f"[{name}]"):
        return bool(name)
    is_replaced = is_address(host_name) or host_name == "localhost"
    return is_replaced and name != "localhost" and is_own_name(context, name)
