"""Deciding what is blocked for which client: groups, schedules, and rules from commands."""
