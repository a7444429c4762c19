"""dnspython's cryptography, imported so that it prints nothing."""

import warnings

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # dnspython warns about algorithms that the relay does not use
    from dns.dnssec import allow_all_policy, key_id, make_ds, nsec3_hash, validate_rrsig

__all__ = ["allow_all_policy", "key_id", "make_ds", "nsec3_hash", "validate_rrsig"]
