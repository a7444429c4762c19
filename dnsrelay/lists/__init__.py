"""Tables and lists: reading, compiling, watching and fetching them."""
