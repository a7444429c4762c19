"""Identifying the device behind a query, from the neighbour table, DHCP leases and names."""
