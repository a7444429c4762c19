"""dnsmasq's options that make records, and hosts files. Each function may raise ValueError."""

from dnsrelay.addresses import is_address, parse_address
from dnsrelay.identity import normalize_mac
from dnsrelay.importers.dnsmasq.files import lines_of
from dnsrelay.importers.setup import ImportedSetup
from dnsrelay.lists.tables.records import quoted_text
from dnsrelay.wire.reply import LOCAL_TTL

_PIHOLE = "pi.hole"
_DHCP_WORDS = ("ignore", "infinite")


def _padded(fields: list[str], count: int) -> list[str]:
    return (fields + [""] * count)[:count]


def _without_ttl(fields: list[str]) -> tuple[list[str], int]:
    return (fields[:-1], int(fields[-1])) if fields[-1].isdecimal() else (fields, LOCAL_TTL)


def host_record(setup: ImportedSetup, fields: list[str]) -> None:
    fields, ttl = _without_ttl(fields)
    addresses = list(filter(is_address, fields))
    if not addresses:
        raise ValueError("it has no address")
    for name in (field for field in fields if field and field not in addresses):
        for address in addresses:
            if name == _PIHOLE and parse_address(address).is_unspecified:
                setup.note(f"the name {name}", "Add it under Local names, if you still want it.")
            else:
                setup.add_record(name, "", address, ttl)


def cname(setup: ImportedSetup, fields: list[str]) -> None:
    names, ttl = _without_ttl(fields)
    if len(names) < 2:
        raise ValueError("it has no target")
    for alias in names[:-1]:
        setup.add_record(alias, "CNAME", names[-1], ttl)


def txt_record(setup: ImportedSetup, fields: list[str]) -> None:
    setup.add_record(fields[0], "TXT", " ".join(map(quoted_text, fields[1:] or [""])))


def srv_host(setup: ImportedSetup, fields: list[str]) -> None:
    name, target, port, priority, weight = _padded(fields, 5)
    setup.add_record(name, "SRV", f"{priority or 0} {weight or 0} {port or 1} {target or '.'}")


def mx_host(setup: ImportedSetup, fields: list[str]) -> None:
    name, target, preference = _padded(fields, 3)
    if not target:
        raise ValueError("it names no mail server")
    setup.add_record(name, "MX", f"{preference or 1} {target}")


def ptr_record(setup: ImportedSetup, fields: list[str]) -> None:
    name, target = _padded(fields, 2)
    setup.add_record(name, "PTR", target)


def caa_record(setup: ImportedSetup, fields: list[str]) -> None:
    name, flags, tag, value = _padded(fields, 4)
    setup.add_record(name, "CAA", f"{flags} {tag} {quoted_text(value)}")


RECORDS = {
    option.__name__.replace("_", "-"): option
    for option in (host_record, cname, txt_record, srv_host, mx_host, ptr_record, caa_record)
}


def dhcp_host(setup: ImportedSetup, fields: list[str], domain: str) -> None:
    """Import a dhcp-host option, whose fields may come in any order.

    A host with a fixed address gets a record, so that its name still resolves without dnsmasq.
    """
    macs = list(filter(None, map(normalize_mac, fields)))
    addresses = [text for field in fields if is_address(text := field.strip("[]"))]
    addresses = [text for text in addresses if not text.startswith("::")]  # only an IPv6 suffix
    words = (
        field for field in fields if not (":" in field or normalize_mac(field) or is_address(field))
    )
    times = [field for field in fields if field.rstrip("smhdw").isdecimal()]
    names = [word for word in words if word and word not in (*_DHCP_WORDS, *times)]
    if names:
        name_host(setup, names[0], macs, addresses, domain)


def name_host(
    setup: ImportedSetup, name: str, macs: list[str], addresses: list[str], domain: str
) -> None:
    setup.add_device(name.partition(".")[0], [*macs, *addresses])
    add_hosts(setup, [(name, address) for address in addresses], domain)


def hosts_in(data: bytes) -> list[tuple[str, str]]:
    """Return each name with its address, except for names such as localhost."""
    rows = (line.partition("#")[0].split() for _, line in lines_of(data))
    pairs = [(name, row[0]) for row in rows if row and is_address(row[0]) for name in row[1:]]
    return [
        (name, address) for name, address in pairs if not name.startswith(("localhost", "ip6-"))
    ]


def add_hosts(setup: ImportedSetup, hosts: list[tuple[str, str]], expand_into: str = "") -> None:
    for name, address in hosts:
        if expand_into and "." not in name:
            setup.add_record(f"{name}.{expand_into}", "", address)
        setup.add_record(name, "", address)
