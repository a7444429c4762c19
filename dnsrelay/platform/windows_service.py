"""What an installed Windows service starts: `python -m dnsrelay.platform.windows_service`."""

import sys

if __name__ == "__main__" and sys.platform == "win32":
    from dnsrelay.daemon.windows_service import host

    host()
