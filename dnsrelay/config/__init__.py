"""Settings, from flags and files."""
