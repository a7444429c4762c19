"""Reading dnsmasq's configuration files."""
