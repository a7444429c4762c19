"""Hiding the account keys that providers put into an encrypted upstream's name or path."""

import re

from dnsrelay.addresses import is_address

HIDDEN = "***"
STANDARD_PATH = "/dns-query"

# Under these domains, the first label always identifies an account.
_ACCOUNT_NAME = re.compile(
    r"[^.]+\.(dns\d?\.nextdns\.io|dns\.controld\.com|d\.adguard-dns\.com"
    r"|cloudflare-gateway\.com|(max|sky)\.rethinkdns\.com)"
)
_PUBLIC_LABELS = {"1dot1dot1dot1", "anycast", "ultralow"}
_WORD = re.compile(r"[a-z]{1,15}\d{0,2}")  # such as family, dns10 or resolver1
_HEX = re.compile(r"[0-9a-f]+")
_SHORTEST_KEY = 6


def redact_host(host: str) -> str:
    """Hide each label that may be an account key. The last two labels are never hidden."""
    if is_address(host):
        return host
    labels = host.split(".")
    for place, label in enumerate(labels[:-2]):
        is_account = _ACCOUNT_NAME.fullmatch(".".join(labels[place:]).lower())
        if label not in _PUBLIC_LABELS and (is_account or _looks_like_a_key(label.lower())):
            labels[place] = HIDDEN
    return ".".join(labels)


def _looks_like_a_key(label: str) -> bool:
    return any(
        len(part) >= _SHORTEST_KEY and (_HEX.fullmatch(part) or not _WORD.fullmatch(part))
        for part in label.split("-")
    )


def redact_path(path: str) -> str:
    """Hide any path except the standard one, because a path or query string may contain a key."""
    return path if path in ("", "/", STANDARD_PATH) else f"/{HIDDEN}"


def redact_typed(text: str) -> str:
    """Hide possible keys in a mistyped upstream address, which cannot be parsed."""
    text = re.sub(r"[^/]*@", f"{HIDDEN}@", text)
    text = re.sub(r"(?<![:/])[/?][^#]*", lambda path: redact_path(path[0]), text)
    return re.sub(r"[\w-]+(\.[\w-]+)+", lambda host: redact_host(host[0]), text)
