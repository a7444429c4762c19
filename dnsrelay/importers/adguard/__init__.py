"""Reading AdGuard Home's settings file."""
