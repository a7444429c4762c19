"""The checks of `dnsrelay doctor`, which try things now."""
