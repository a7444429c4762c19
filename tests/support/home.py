"""A relay with a settings file and a table that it may edit."""

import json
import sys

SETTINGS = """\
# Our house
upstream = ["{upstream}"]  # the router
blacklist = [
    # no ads, please
    {{ source = "ads.txt", name = "Ads" }},
]

# Ann's
[device.tablet]
ids = ["127.0.0.21"]

# the children
[group.kids]
clients = ["tablet"]
"""
TABLE = "# in the cellar\n192.168.1.10 nas.home.arpa files.home.arpa  # the grey box\n"
TABLET = "127.0.0.21"


def home(relays, upstream, *flags):
    relay = relays(*flags, start=False, default_upstream=False)
    relay.settings, relay.table = relay.folder / "dnsrelay.toml", relay.folder / "dnsrelay.txt"
    relay.settings.write_text(SETTINGS.format(upstream=upstream.spec))
    relay.table.write_text(TABLE)
    (relay.folder / "ads.txt").write_text("ads.example.com\nplayer.example\n")
    return relay


def refusal(relay, route, method, **values):
    """Return the status and the body of a request that is refused."""
    response = relay.http(f"/api/{route}", method, json.dumps(values))
    assert response.status != 200
    return response.status, json.loads(response.content)


_WITH_EDITABLE_SETTINGS = """
from dataclasses import replace
from dnsrelay.cli.main import main
from dnsrelay.config.settings import OPTIONS

for key in {keys}:
    OPTIONS[key] = replace(OPTIONS[key], editable=True)
main()
"""


def with_editable(relay, *keys):
    """Make the relay run as if these settings were declared with `editable=True`."""
    relay.launcher = [sys.executable, "-c", _WITH_EDITABLE_SETTINGS.format(keys=keys), "run"]
    return relay
