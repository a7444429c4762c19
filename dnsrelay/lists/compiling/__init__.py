"""Compiling the text of a list into an index that is quick to search."""
