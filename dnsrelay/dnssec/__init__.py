"""DNSSEC chains of trust and proofs of nonexistence. Nothing in this package does I/O."""
