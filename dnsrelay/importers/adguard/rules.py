"""AdGuard Home's user rules and rewrites. A rule that supplies an answer goes into the table."""

import re

from dnsrelay.addresses import is_address, is_null
from dnsrelay.importers.adguard.clients import AdGuardClient
from dnsrelay.importers.node import Node
from dnsrelay.importers.setup import ImportedSetup, ListSetup

_REWRITE = re.compile(r"(\|\|?|)([\w.*-]+)\^?\|?\$dnsrewrite=(?:NOERROR;(\w+);)?([^,;]+)")
_CLIENTS = re.compile(r"(?<=[$,])(client|ctag)=((?:\\.|[^,\\])*)")
_RESPONSE_CODES = ("NOERROR", "NXDOMAIN", "REFUSED", "SERVFAIL")
_USUAL_BLOCKED_HOSTS = ("version.bind", "id.server", "hostname.bind")
_RULES = "rules.txt"


def add_user_rules(
    setup: ImportedSetup, lists: list[ListSetup], rules: list[str], clients: list[AdGuardClient]
) -> None:
    for rule in rules:
        address, *hosts = rule.partition("#")[0].split() or [""]
        rewrite = _REWRITE.fullmatch(rule)
        if hosts and is_address(address) and address not in ("0.0.0.0", "::"):
            for name in hosts:
                setup.add_record(name, "", address)
        elif rewrite and not (
            rewrite[4].upper() in _RESPONSE_CODES or rewrite[4] in ("0.0.0.0", "::")
        ):
            start, name, kind, value = rewrite.groups()
            covers_subdomains = start == "||" and not name.startswith("*.")
            for owner in [name, f"*.{name}"] if covers_subdomains else [name]:
                _add_answer(setup, owner, kind or "", value)
        else:
            in_our_terms = _CLIENTS.sub(lambda found: _client_option(found, clients), rule)
            setup.add_rule(lists, ListSetup(_RULES, exact=True), in_our_terms)


def _client_option(found: re.Match[str], clients: list[AdGuardClient]) -> str:
    """Replace each client name or tag in the option with that client's device and networks."""
    words = []
    for word in re.split(r"(?<!\\)\|", found[2]):
        sign = "~" if word.startswith("~") else ""
        text = re.sub(r"\\(.)", r"\1", re.sub(r"""^(['"])(.*)\1$""", r"\2", word.lstrip("~")))
        if found[1] == "ctag":
            named = [one for one in clients if text in one.row["tags"].texts]
        else:
            named = [one for one in clients if one.name == text]
        quoted = [f'{sign}"{name}"' for one in named for name in one.clients]
        words += quoted or ([word] if found[1] == "client" else [])
    return f"client={'|'.join(words)}" if words else found[0]


def add_server_rules(setup: ImportedSetup, dns: Node) -> None:
    """Add the rules that AdGuard Home applies before and after its filters."""
    hosts = [host for host in dns["blocked_hosts"].texts if host not in _USUAL_BLOCKED_HOSTS]
    for rule in [*hosts, *dns["bogus_nxdomain"].texts]:
        setup.add_rule(setup.lists, ListSetup("blocked.txt", exact=True), rule)


def add_rewrites(setup: ImportedSetup, filtering: Node) -> None:
    if not filtering["rewrites_enabled"].flag(True):
        return setup.note("the rewrites, which were off", "Add them under Local names.")
    for row in filtering["rewrites"]:
        name, answer = row["domain"].text, row["answer"].text
        if not row["enabled"].flag(True):
            setup.note(
                f"the rewrite {name} to {answer}, which was off", "Add it under Local names."
            )
        elif answer in ("A", "AAAA", name):
            advice = "A wildcard in the table has no exceptions. Give that name its address there."
            setup.note(f"the exception for {name}", advice)
        else:
            _add_answer(setup, name, "", answer)


def _add_answer(setup: ImportedSetup, name: str, kind: str, value: str) -> None:
    """Add the record, and allow its name: in AdGuard Home, a rewrite overrides the filters."""
    setup.add_record(name, kind, value)
    if not (is_address(value) and is_null(value)):
        file = ListSetup("rewritten.txt", "allowlist", comment="no list blocks these local names")
        setup.add_rule(setup.lists, file, f"||{name}^" if name.startswith("*.") else f"|{name}^")
