"""Choosing an upstream for each query, and deciding when to try another."""
