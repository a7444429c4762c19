"""Who gets which verdict: groups, schedules, and rules from commands."""
