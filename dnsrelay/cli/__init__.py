"""The `dnsrelay` command."""
