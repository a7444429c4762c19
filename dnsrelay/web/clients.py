"""The client that an API call names: a device's name, a MAC, an address or a network."""

from twisted.internet.threads import deferToThread

from dnsrelay.addresses import is_address
from dnsrelay.devices.directory import Directory
from dnsrelay.errors import UsageError, suggestion
from dnsrelay.history.database import Senders
from dnsrelay.identity import Identity, is_device_name, network_of, normalize_mac, parse_client
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext


async def given_client(context: ApiContext, given: Arguments) -> str:
    """Return the `client` argument, or "" if there is none.

    An unknown device name is refused, so that a misspelling is noticed.
    """
    directory = context.relay.devices.directory
    domain = f".{directory.domain}"
    client = given.get("client", lambda text: parse_client(text.removesuffix(domain)), "")
    if is_device_name(client) and client not in directory.devices:
        await deferToThread(_check_known, context, client)
    return client


def _check_known(context: ApiContext, name: str) -> None:
    directory = context.relay.devices.directory
    if directory.find(name):
        return
    known = {one.name.lower() for one in directory.known()}
    known.update(rule.client for rule in context.rules.current())
    known.update(*(group.clients for group in context.relay.policy.current().groups))
    history = context.history.writer.database
    if name not in known and not (history.days and history.has_device(name)):
        hint = suggestion(name, filter(is_device_name, known))
        raise UsageError(f"no device is called {name!r}{hint}. See: dnsrelay devices")


async def check_still_called(context: ApiContext, client: str) -> None:
    """Refuse a device's former name. The history knows it, but a rule for it would match nobody."""
    directory, history = context.relay.devices.directory, context.history.writer.database

    def work() -> None:
        if directory.find(client):
            return
        pasts = [past for past in history.clients() if past.name.lower() == client]
        if any(map(directory.router_may_still_name, pasts)):
            return
        present = [directory.current_name([directory.renamed(past)]) for past in pasts]
        if pasts and client not in map(str.lower, present):
            use = present[0] or pasts[0].mac or pasts[0].address
            raise UsageError(f"no device is called {client!r} any more. Use {use!r} instead.")

    if history.days and is_device_name(client) and client not in directory.devices:
        await deferToThread(work)


async def given_device(context: ApiContext, given: Arguments) -> str:
    client = await given_client(context, given)
    if client and network_of(client) and not is_address(client):
        raise UsageError("client: give one device or address, not a network")
    return client


def identity_of(directory: Directory, client: str) -> Identity:
    """Return one sender that matches the client. Do not call this on the reactor thread."""
    if network := network_of(client):
        first = network[0] if network.num_addresses == 1 else network[1]
        return directory.identify(str(first)) if is_address(client) else Identity(str(first))
    return next(iter(directory.find(client)), Identity(name=client))


def senders_of(directory: Directory, client: str) -> Senders:
    """Return the client's senders in the history. Do not call this on the reactor thread."""
    if is_address(client):
        return Senders(addresses=[client])
    if normalize_mac(client):
        return Senders(macs=[client])
    found = directory.find(client)
    ids = directory.devices[client].ids if client in directory.devices else ()
    return Senders(
        macs=[one.mac for one in found if one.mac],
        names=[client, *(one.name for one in found)],
        addresses_without_mac=list(filter(is_address, ids)),
    )
