"""Pi-hole's lists, domains, groups and clients: the tables of gravity.db."""

import itertools
import sqlite3
from contextlib import closing
from pathlib import Path

from dnsrelay.errors import UserError
from dnsrelay.identity import is_device_name, parse_client
from dnsrelay.importers.node import Node
from dnsrelay.importers.setup import ImportedSetup, ListSetup
from dnsrelay.wire import names

Tables = dict[str, list[Node]]

TABLES = ("group", "adlist", "domainlist", "client")
PAIRS = tuple(f"{table}_by_group" for table in TABLES[1:])
EXACT_ALLOW, EXACT_DENY, REGEX_ALLOW, REGEX_DENY = range(4)

_DEFAULT = 0
_ALLOWING_ADLIST = 1
_JOURNAL_MODE = slice(18, 20)  # in the file's header


def tables_of(source: Path | bytes) -> Tables:
    """Read the database without changing it, and without leaving a journal beside it."""
    place = f"{source.absolute().as_uri()}?immutable=1" if isinstance(source, Path) else ":memory:"
    try:
        with closing(sqlite3.connect(place, uri=True)) as db:
            if isinstance(source, bytes):
                data = bytearray(source)
                data[_JOURNAL_MODE] = b"\1\1"  # a copy in memory cannot be in WAL mode
                db.deserialize(bytes(data))
            db.row_factory = sqlite3.Row
            db.text_factory = lambda text: text.decode(errors="replace")
            found = {
                row[0] for row in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            }
            if not found.issuperset(["adlist", "domainlist"]):
                raise UserError("that database is not Pi-hole's gravity.db.")
            return {
                table: [Node(dict(row)) for row in db.execute(f'SELECT * FROM "{table}"')]
                for table in found.intersection([*TABLES, *PAIRS])
            }
    except sqlite3.Error:
        raise UserError("gravity.db is damaged. Export or copy it again.") from None


class Gravity:
    """Imports gravity.db's tables.

    The lists of Pi-hole's Default group apply to everyone. Every other group becomes a group here.
    """

    def __init__(self, setup: ImportedSetup, tables: Tables, may_read: bool) -> None:
        self._setup = setup
        self._tables = tables
        self._may_read = may_read
        self._names = {_DEFAULT: ""}
        self._disabled: set[int] = set()
        for row in tables.get("group", []):
            number = row["id"].number()
            if number != _DEFAULT:
                self._names[number] = setup.add_group(row["name"].text)[0]
            if not row["enabled"].flag(True):
                self._disabled.add(number)

    def _with_groups(self, table: str) -> list[tuple[Node, list[int]]]:
        """Return each row with its groups. With no table of groups, rows belong to Default."""
        rows = self._tables.get(table, [])
        if f"{table}_by_group" not in self._tables:
            return [(row, [_DEFAULT]) for row in rows]
        groups: dict[str, list[int]] = {}
        for pair in self._tables[f"{table}_by_group"]:
            if (group := pair["group_id"].number()) in self._names:
                groups.setdefault(pair[f"{table}_id"].text, []).append(group)
        return [(row, groups.get(row["id"].text, [])) for row in rows]

    def _lists(self, group: int) -> list[ListSetup]:
        setup = self._setup
        return setup.lists if group == _DEFAULT else setup.groups[self._names[group]].lists

    def add_all(self) -> None:
        for row, groups in self._with_groups("domainlist"):
            self._add_domain(row, groups)
        for row, groups in self._with_groups("adlist"):
            self._add_adlist(row, groups)
        self._add_clients()
        for one in itertools.chain.from_iterable(map(self._lists, self._disabled)):
            one.enabled = False

    def _add_adlist(self, row: Node, groups: list[int]) -> None:
        kind = "allowlist" if row["type"].number() == _ALLOWING_ADLIST else "blacklist"
        is_on = row["enabled"].flag(True) and bool(groups)
        for group in groups or [_DEFAULT]:
            new = ListSetup(row["address"].text, kind, True, "", is_on, _comment(row))
            self._setup.add_subscription(self._lists(group), new, self._may_read)

    def _add_domain(self, row: Node, groups: list[int]) -> None:
        text, kind = row["domain"].text, row["type"].number()
        try:
            rule = f"|{names.normalize(text)}^" if kind < REGEX_ALLOW else _regex_rule(text)
        except ValueError:
            return self._setup.note(f"the entry {text}", "It is not a name, so it matched nothing.")
        allows = kind in (EXACT_ALLOW, REGEX_ALLOW)
        for group in groups or [_DEFAULT]:
            name = f"{self._names[group]}-{'allowed' if allows else 'blocked'}.txt".lstrip("-")
            file = ListSetup(name, "allowlist" if allows else "blacklist")
            is_on = row["enabled"].flag(True) and bool(groups)
            self._setup.add_rule(self._lists(group), file, rule, _comment(row), is_on)

    def _add_clients(self) -> None:
        setup = self._setup
        clients = [(self._client(row), groups) for row, groups in self._with_groups("client")]
        clients = [(client, groups) for client, groups in clients if client]
        for client, groups in clients:
            for group in set(groups) - {_DEFAULT}:
                setup.groups[self._names[group]].clients.append(client)
        if apart := [client for client, groups in clients if _DEFAULT not in groups]:
            setup.add_group("not in Default", inherit=False)[1].clients = apart
        # Without a group of their own, these clients would get the groups of their network.
        plain = [client for client, groups in clients if groups == [_DEFAULT]]
        if plain and any("/" in client for client, _ in clients):
            setup.add_group("only in Default")[1].clients = plain

    def _client(self, row: Node) -> str:
        text = row["ip"].text
        try:
            is_host_name = ":" not in text and is_device_name(text.partition(".")[0])
            client = parse_client(text.partition(".")[0] if is_host_name else text)
        except ValueError:
            self._setup.note(f"the client {text}", "Add its network to the clients of its groups.")
            return ""
        if is_host_name or "/" in client:
            return client
        return self._setup.add_device(row["comment"].text, [client]) or client


def _comment(row: Node) -> str:
    return "" if row["comment"].text.startswith("Migrated from") else row["comment"].text


def _regex_rule(text: str) -> str:
    """Add slashes, or brackets if there are extensions, so the regex is not read as a name."""
    regex, _, extensions = text.partition(";")
    return f"({regex});{extensions}" if extensions else f"/{regex}/"
