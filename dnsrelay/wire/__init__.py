"""DNS messages as bytes. Nothing here does I/O or knows the time."""
