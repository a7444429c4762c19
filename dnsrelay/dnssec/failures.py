"""Why an answer cannot be trusted."""

from dns.name import Name

# Extended DNS Errors (RFC 8914)
INDETERMINATE = 5
BOGUS = 6
SIGNATURE_EXPIRED = 7
SIGNATURE_NOT_YET_VALID = 8
DNSKEY_MISSING = 9
RRSIGS_MISSING = 10
NSEC_MISSING = 12


class BogusError(Exception):
    """An answer failed validation. `zone` is where the chain of trust breaks."""

    def __init__(self, code: int, zone: Name, reason: str) -> None:
        super().__init__(reason)
        self.code = code
        self.zone = zone


class UnansweredError(BogusError):
    """A link of the chain could not be fetched. This does not mean that the zone is broken."""


def shown(name: Name) -> str:
    return name.canonicalize().to_text(omit_final_dot=True)
