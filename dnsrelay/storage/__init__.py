"""The state folder, and the ways to write in it safely."""
