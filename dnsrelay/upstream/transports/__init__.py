"""The transports to an upstream: UDP, TCP, TLS and HTTPS."""
