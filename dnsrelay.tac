# The relay as an application file:
#
#     twistd -ny dnsrelay.tac
#
# Settings come from the file that DNSRELAY_CONFIG names. If that is not set, they come from
# dnsrelay.toml in the working folder, if it exists.

import os

from dnsrelay.tap import makeApplication

application = makeApplication(os.environ.get("DNSRELAY_CONFIG"))
