"""The ways to an upstream: UDP, TCP, TLS and HTTPS."""
