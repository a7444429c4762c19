"""Reading Pi-hole's Teleporter archives and databases."""
