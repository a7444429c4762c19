"""DNS messages as bytes. Nothing in this package does I/O or reads the clock."""
