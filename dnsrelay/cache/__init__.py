"""Cached answers: the store, their lifetimes, and the file."""
