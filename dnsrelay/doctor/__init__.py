"""The live checks that `dnsrelay doctor` runs."""
