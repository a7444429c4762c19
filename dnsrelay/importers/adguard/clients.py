"""AdGuard Home's clients, whose own settings become groups."""

from collections.abc import Sequence
from typing import NamedTuple

from dnsrelay.identity import is_device_name, parse_client
from dnsrelay.importers.adguard import services as adguardservices
from dnsrelay.importers.node import Node
from dnsrelay.importers.setup import ImportedSetup, ListSetup

_EVERY_ADDRESS = ["0.0.0.0/0", "::/0"]  # a group that names a client overrides this for that client
_SERVICES_ELSEWHERE = {
    "parental_enabled": "Add the list catalog:adult.",
    "safebrowsing_enabled": "Add the list catalog:malware.",
}
_OTHER_ENGINES = ("yandex", "pixabay", "ecosia")
_OUR_ENGINES = ("google", "youtube", "bing", "duckduckgo")


class AdGuardClient(NamedTuple):
    """One of AdGuard Home's persistent clients."""

    row: Node
    clients: list[str]  # how a group refers to this client: by its device name and its networks

    @property
    def name(self) -> str:
        return self.row["name"].text

    def settings(self, common: Node) -> Node:
        return common if self.row["use_global_settings"].flag(True) else self.row

    @property
    def has_own_services(self) -> bool:
        return not self.row["use_global_blocked_services"].flag(True)


def read_clients(setup: ImportedSetup, rows: Node) -> list[AdGuardClient]:
    found = []
    for row in rows:
        name = row["name"].text
        ids: list[str] = []
        networks: list[str] = []
        for text in row["ids"].texts or [*row["ip"].texts, *row["mac"].texts]:
            try:
                if is_device_name(client := parse_client(text)):
                    raise ValueError(text)
                (networks if "/" in client else ids).append(client)
            except ValueError:
                setup.note(f"the client ID {text} of {name}", "Give that device's MAC or address.")
        device = setup.add_device(name, ids)
        found.append(AdGuardClient(row, [*([device] if device else ids), *networks]))
        if row["upstreams"].texts:
            setup.note(
                f"the upstreams of {name}",
                "All devices share the same upstreams. Use a group's lists.",
            )
        if row["ignore_querylog"].flag():
            setup.note(f"ignore_querylog of {name}", "To keep no queries, set history-days = 0.")
    return found


def add_groups(
    setup: ImportedSetup, common: Node, clients: list[AdGuardClient], lists: list[ListSetup]
) -> None:
    def filters(settings: Node) -> bool:
        return settings["filtering_enabled"].flag(settings is common)

    filtered = [one for one in clients if filters(one.settings(common))]
    unfiltered = [one for one in clients if one not in filtered]
    if not filters(common):
        group = setup.add_group("filtered")[1]
        group.clients, group.lists = _names(filtered), lists
    else:
        setup.lists += lists
        if unfiltered:
            setup.add_group("unfiltered", inherit=False)[1].clients = _names(unfiltered)
    _add_safe_search(setup, common, clients)
    _add_services(setup, common, clients)

    named = {client for group in setup.groups.values() for client in group.clients}
    left_out = [name for name in _names(clients) if name not in named]
    if left_out and any("/" in client for client in named):
        setup.add_group("own settings")[1].clients = left_out
    owners = {"": common} | {f" of {c.name}": c.row for c in clients if c.settings(common) is c.row}
    for owner, settings in owners.items():
        for key, advice in _SERVICES_ELSEWHERE.items():
            if settings[key].flag():
                setup.note(key + owner, advice)


def _names(clients: Sequence[AdGuardClient]) -> list[str]:
    return [name for client in clients for name in client.clients]


def _add_safe_search(setup: ImportedSetup, common: Node, clients: list[AdGuardClient]) -> None:
    def is_on(settings: Node) -> bool:
        search = settings["safe_search"]
        if not (search["enabled"] or settings["safesearch_enabled"]).flag():
            return False
        differs = [name for name in _OTHER_ENGINES if search[name].flag()]
        differs += [name for name in _OUR_ENGINES if not search[name].flag(True)]
        if differs:
            advice = (
                "Safe search covers Google, YouTube, Bing and DuckDuckGo together. "
                "Block any other search engine."
            )
            setup.note(f"the choice of safe search for {', '.join(differs)}", advice)
        return True

    wanting = [one for one in clients if is_on(one.settings(common))]
    if is_on(common) and wanting == clients:
        setup.set("safe-search", True)
    elif members := (_EVERY_ADDRESS if is_on(common) else []) + _names(wanting):
        setup.add_group("safe search", safe_search=True)[1].clients = members


def _add_services(setup: ImportedSetup, common: Node, clients: list[AdGuardClient]) -> None:
    sharing = [one for one in clients if not one.has_own_services]
    owners = [("", common, _EVERY_ADDRESS + _names(sharing))]
    owners += [(one.name, one.row, one.clients) for one in clients if one.has_own_services]
    leaves_out_lists = any(group.values.get("inherit") is False for group in setup.groups.values())
    for owner, settings, members in owners:
        blocked = settings["blocked_services"]
        ids = blocked["ids"].texts or blocked.texts
        periods = adguardservices.blocking_periods(setup, blocked["schedule"]) if ids else []
        if periods == []:
            continue
        if not owner and periods is None and sharing == clients and not leaves_out_lists:
            adguardservices.add_services(setup, setup.lists, "services.txt", ids)
            continue
        name, group = setup.add_group(f"{owner} services")
        group.clients = members
        group.values |= {"schedule": periods} if periods else {}
        adguardservices.add_services(setup, group.lists, f"{name}.txt", ids)
