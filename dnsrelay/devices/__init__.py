"""Who is asking: neighbours, leases and names."""
