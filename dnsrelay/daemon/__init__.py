"""The relay as a background process: its logs, and each system's service manager."""
