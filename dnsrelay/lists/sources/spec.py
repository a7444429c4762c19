"""A list as the user names it."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from dnsrelay.errors import printable, suggestion
from dnsrelay.lists.sources import catalog

BUILT_IN = catalog.PREFIX + catalog.EVERYTHING
# On these, a path names a public repository's file. Anywhere else, it may hold a key.
_PUBLIC_PATHS = ("raw.githubusercontent.com", "cdn.jsdelivr.net", "adguardteam.github.io")


class ListSpec(NamedTuple):
    source: Path | str  # a file, a URL, or a key of catalog.BUILT_IN
    exact: bool | None = None  # whether a bare name leaves out its subdomains; None if not said
    name: str = ""

    @classmethod
    def from_url(cls, text: str) -> Self:
        """The text is never repeated in an error: it may hold a key."""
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
        """Whatever the URL signs in with."""
        url = urlsplit(self.source) if isinstance(self.source, str) else None
        return (url.password or url.username or "") if url else ""

    @property
    def label(self) -> str:
        """For the log and the metrics, where no key may show."""
        if self.name or isinstance(self.source, Path):
            return printable(self.name or str(self.source))
        url = urlsplit(self.source)
        site = f"{url.scheme}://{url.netloc.rpartition('@')[2]}"
        if url.hostname in _PUBLIC_PATHS and not url.query:
            return printable(site + url.path)
        # Of the path and query alone: a digest of a password could be guessed at.
        digest = hashlib.sha256(f"{url.path}?{url.query}".encode(errors="replace")).hexdigest()
        return printable(f"{site}/...{digest[:4]}")


def labels(specs: Iterable[ListSpec], taken: Iterable[str] = ()) -> dict[ListSpec, str]:
    """No two are the same."""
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
