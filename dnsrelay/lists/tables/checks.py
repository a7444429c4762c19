"""Refusing a new record that cannot work, with a message that says what to do instead."""

import datetime
import re

from dnsrelay.errors import UsageError
from dnsrelay.lists.compiling.text import NO_END
from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.records import TableRecord
from dnsrelay.lists.tables.table import Table, display_name
from dnsrelay.wire import codes, names


def check_record(table: Table, today: int, new: TableRecord, old: TableRecord | None) -> None:
    """Raise UsageError if `new` is a mistake. `old` is the record that it replaces."""
    name = display_name(new.name)
    if _resembles_address(new.name) and not (old and old.name == new.name):
        raise UsageError(
            f"{name} looks like an IP address. Enter a name such as nas.home.arpa, "
            "and enter the address as its value."
        )
    if new.type == "CNAME" and _resembles_address(target := new.value.removesuffix(".")):
        raise UsageError(
            f"{target} looks like an IP address, but "
            + (
                "an alias must point to a name. Use the type A for an address."
                if re.fullmatch(r"[\d.]+", target)
                else "has a letter in it. Enter four numbers, such as 192.168.1.10."
            )
        )
    for entry in table.entries_of(new.name):
        other = TableRecord.of(entry)
        if entry.last_day < today or (old and other.key == old.key):
            continue
        if other.key == new.key:
            day = datetime.date.fromordinal(other.last_day)
            through = f", through {day}" if other.last_day != NO_END else ""
            raise UsageError(f"the table has that record already ({entry.place}{through})")
        if "CNAME" in (other.type, new.type):
            has = "is blocked" if entry.blocks else f"has a record of type {other.type}"
            raise UsageError(
                f"{name} {has} ({entry.place}), and an alias must stand alone. "
                "Change or remove that record first."
            )
    if new.type == "CNAME" and (loop := _loop(table, today, new, old)):
        raise UsageError(
            f"that alias would point to itself ({' to '.join(map(display_name, loop))}). "
            "Enter an IP address or another name."
        )


def _resembles_address(name: str) -> bool:
    """Whether this is an IPv4 address, perhaps with a typing mistake such as O for 0."""
    labels = name.split(".")
    numbers = sum(bool(re.fullmatch(r"[\doil]*\d[\doil]*", label)) for label in labels)
    ends_like_a_name = re.fullmatch(r"xn--.*|(?!lo$|[ol]{3}$)[a-z][a-z-]+\d*", labels[-1])
    return numbers >= 3 and len(labels) <= 5 and not ends_like_a_name


def _loop(table: Table, today: int, new: TableRecord, old: TableRecord | None) -> list[str]:
    """Return the names through which a new alias leads back to itself, if it does."""
    table = Table([read_table(new._replace(last_day=NO_END).line.encode(), ""), *table.files])
    path, name = {}, new.value.removesuffix(".")
    while name not in path:
        path[name] = True
        aliases = [entry for entry in table.find(name, today) if entry.type == codes.CNAME]
        if aliases and aliases[0].name == new.name:
            return [new.name, *path]
        if not aliases or (old and TableRecord.of(aliases[0]).key == old.key):
            break
        name = names.to_text(aliases[0].rdata)
    return []
