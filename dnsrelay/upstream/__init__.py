"""Whom to ask, and when to ask another."""
