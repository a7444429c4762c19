"""Outgoing connections for any purpose: dialling, TLS and HTTP."""
