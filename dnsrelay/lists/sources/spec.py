"""A list as the user names it."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from dnsrelay.errors import printable, suggestion
from dnsrelay.lists.sources import catalog

BUILT_IN = catalog.PREFIX + catalog.EVERYTHING
# On these hosts, a URL's path names a public file. On any other host, it may hold a secret key.
_PUBLIC_PATHS = ("raw.githubusercontent.com", "cdn.jsdelivr.net", "adguardteam.github.io")


class ListSpec(NamedTuple):
    source: Path | str  # a file, a URL, or a key of catalog.BUILT_IN
    exact: bool | None = None  # True if a bare name does not cover its subdomains; None if not set
    name: str = ""

    @classmethod
    def from_url(cls, text: str) -> Self:
        """Errors never quote the text, because it may hold a secret key."""
        try:
            url = urlsplit(text.strip())
            if url.scheme in ("http", "https") and url.hostname and url.port != 0:
                return cls(url.geturl())
        except ValueError:
            pass
        raise ValueError("a list's URL must begin with http:// or https:// and a host")

    @classmethod
    def from_catalog(cls, text: str) -> Self:
        name = text.removeprefix(catalog.PREFIX).strip().lower()
        if name == catalog.EVERYTHING:
            return cls(BUILT_IN, name=BUILT_IN)
        if name not in catalog.LISTS:
            known = [*catalog.LISTS, catalog.EVERYTHING]
            hint = suggestion(name, known) or f". It has: {', '.join(known)}"
            raise ValueError(f"the catalogue has no list {name!r}{hint}")
        return cls(*catalog.LISTS[name], name=catalog.PREFIX + name)

    @property
    def password(self) -> str:
        """The URL's password, or its user name if it has no password."""
        url = urlsplit(self.source) if isinstance(self.source, str) else None
        return (url.password or url.username or "") if url else ""

    @property
    def label(self) -> str:
        """The list's name in the log and the metrics. It never shows a secret key."""
        if self.name or isinstance(self.source, Path):
            return printable(self.name or str(self.source))
        url = urlsplit(self.source)
        site = f"{url.scheme}://{url.netloc.rpartition('@')[2]}"
        if url.hostname in _PUBLIC_PATHS and not url.query:
            return printable(site + url.path)
        # Hash only the path and query, because a password could be guessed from its digest.
        digest = hashlib.sha256(f"{url.path}?{url.query}".encode(errors="replace")).hexdigest()
        return printable(f"{site}/...{digest[:4]}")


def labels(specs: Iterable[ListSpec], taken: Iterable[str] = ()) -> dict[ListSpec, str]:
    """Return a unique label for each list."""
    found: dict[ListSpec, str] = {}
    used = set(taken)
    for spec in specs:
        label, number = spec.label, 1
        while label in used:
            number += 1
            label = f"{spec.label} ({number})"
        used.add(label)
        found[spec] = label
    return found
