"""What is read from disk and kept on it."""
