"""The local table: its compiled form, and edits to its lines."""
