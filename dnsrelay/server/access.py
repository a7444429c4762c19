"""Who may ask, and how often."""

from dataclasses import dataclass

from dnsrelay.rules.networks import PRIVATE, Network


@dataclass(frozen=True)
class Access:
    allowed: tuple[Network, ...] = PRIVATE
