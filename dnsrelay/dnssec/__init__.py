"""DNSSEC chains of trust and proofs of nonexistence. Only monitor.py uses the reactor."""
