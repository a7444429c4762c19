import sys

from dnsrelay.cli.main import main

sys.exit(main())
