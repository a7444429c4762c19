"""The Windows firewall's rules for the service, as lines for netsh."""

from collections.abc import Sequence

_NETSH = ["netsh", "advfirewall", "firewall"]
REMOVE = [*_NETSH, "delete", "rule", "name=dnsrelay"]


def additions(open_ports: Sequence[tuple[str, int]]) -> list[list[str]]:
    """Return the netsh commands that open these ports.

    The rules name ports, not a program: in a virtual environment, the service's executable starts
    another one that does the listening.
    """
    by_protocol: dict[str, list[str]] = {}
    for protocol, port in open_ports:
        by_protocol.setdefault(protocol, []).append(str(port))
    rule = [*_NETSH, "add", "rule", "name=dnsrelay", "dir=in", "action=allow"]
    return [
        [*rule, f"protocol={protocol}", f"localport={','.join(ports)}"]
        for protocol, ports in by_protocol.items()
    ]
