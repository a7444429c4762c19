"""Chains of trust and proofs of absence. Nothing here does I/O."""
