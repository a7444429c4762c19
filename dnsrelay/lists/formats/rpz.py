"""Response policy zones."""

from dnsrelay.addresses import is_null
from dnsrelay.lists.compiling.templates import MatchScope, Parsed, address_rule, name_rule

_TYPES = {"CNAME", "A", "AAAA", "SOA", "NS", "TXT"}
_BLOCKS = {".", "*.", "rpz-drop."}
_OTHER_TRIGGERS = (".rpz-nsdname", ".rpz-nsip", ".rpz-client-ip")


class PolicyZone:
    """Parses the lines of a response policy zone (RPZ), and tracks its origin."""

    def __init__(self) -> None:
        self._origin = ""
        self._apex = ""
        self._open_lines = 0  # how many more lines may belong to an SOA in parentheses

    def continues(self, line: str) -> bool:
        """Whether the line continues an SOA record from an earlier line."""
        if self._open_lines and (line[:1].isdigit() or line[:1] == ")" or line.endswith(".")):
            self._open_lines = 0 if ")" in line else self._open_lines - 1
            return True
        self._open_lines = 0
        return False

    def recognises(self, words: list[str]) -> bool:
        is_directive = words[0].upper() in ("$TTL", "$ORIGIN")
        return is_directive or any(word.upper() in _TYPES for word in words[:-1][:4])

    def parse(self, line: str) -> Parsed:
        words = line.partition(";")[0].lower().split()
        if words[0] == "$origin" and len(words) > 1:
            self._origin = self._absolute(words[1])
            self._apex = self._apex or self._origin
        if words[0].startswith("$"):
            return []
        at = next((i for i, word in enumerate(words[:-1]) if word.upper() in _TYPES), None)
        if at is None or not all(word == "in" or word[0].isdigit() for word in words[1:at]):
            raise ValueError("it is in no known format")
        rdtype, data = words[at], words[at + 1 :]
        if rdtype == "soa":
            self._apex = self._absolute(words[0]) if at else self._apex
            self._open_lines = 8 if "(" in line and ")" not in line else 0
        if rdtype in ("soa", "ns"):
            return []
        passes = rdtype == "cname" and data == ["rpz-passthru."]
        blocks = data[0] in _BLOCKS if rdtype == "cname" else is_null(data[0])
        if at == 0 or len(data) > 1 or not (blocks or passes):
            raise ValueError("it is a record that does not block")
        return self._trigger(words[0], " ".join(line.split()), passes)

    def _absolute(self, name: str) -> str:
        if name == "@":
            return self._origin
        return name[:-1] if name.endswith(".") else f"{name}.{self._origin}".rstrip(".")

    def _trigger(self, owner: str, text: str, passes: bool) -> Parsed:
        name = self._absolute(owner)
        if name == self._apex:
            raise ValueError("it is a record that does not block")
        name = name.removesuffix(f".{self._apex}")
        if name.endswith(_OTHER_TRIGGERS):
            raise ValueError("its trigger is not a name or an answer's address")
        if name.endswith(".rpz-ip"):
            return [address_rule(_network(name), text, exception=passes)]
        scope = MatchScope.BELOW if name.startswith("*.") else MatchScope.EXACT
        return [name_rule(name.removeprefix("*."), text, scope, exception=passes)]


def _network(name: str) -> str:
    """24.0.2.0.192.rpz-ip is 192.0.2.0/24, and 48.zz.1.db8.2001.rpz-ip is 2001:db8:1::/48."""
    prefix, *parts = name.split(".")[:-1]
    parts.reverse()
    if len(parts) == 4 and "zz" not in parts:
        return f"{'.'.join(parts)}/{prefix}"
    before, gap, after = ":".join(parts).partition("zz")
    address = f"{before.rstrip(':')}::{after.lstrip(':')}" if gap else before
    return f"{address}/{prefix}"
