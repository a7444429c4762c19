"""Reading another product's YAML, TOML or JSON, in which anything may be missing or odd."""

from collections.abc import Iterator


class Node:
    """A value in a parsed document. A missing key or a wrong type reads as empty."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __getitem__(self, path: str) -> "Node":
        """Return the value at a dotted path, such as "dns.port"."""
        value = self._value
        for key in path.split("."):
            value = value.get(key) if isinstance(value, dict) else None
        return Node(value)

    def __iter__(self) -> Iterator["Node"]:
        return map(Node, self._value if isinstance(self._value, list) else ())

    def __bool__(self) -> bool:
        """Whether the value is present."""
        return self._value not in (None, "", "null", "~")

    @property
    def text(self) -> str:
        is_plain = self and isinstance(self._value, str | int | float)
        return str(self._value).strip() if is_plain else ""

    @property
    def texts(self) -> list[str]:
        return [text for item in [self, *self] if (text := item.text)]

    def flag(self, default: bool = False) -> bool:
        return self.text.lower() in ("true", "1", "yes", "on") if self.text else default

    def number(self, default: int = 0) -> int:
        return int(self.text) if self.text.isdecimal() and len(self.text) < 19 else default
