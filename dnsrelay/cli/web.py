"""`dnsrelay web`."""

import webbrowser
from collections.abc import Sequence

from dnsrelay.cli.client import Client
from dnsrelay.cli.common import (
    relay_parser,
    report,
)


def web(words: Sequence[str]) -> None:
    parser = relay_parser("web", "", "--no-open")
    parser.add_argument("--no-open", action="store_true", help="Only print the address.")
    given = parser.parse_args(words)
    info = Client(given).info
    url = f"{info.web}#token={info.token}"  # a fragment reaches no server and no log
    report(given, {"url": url}, lambda _: [url])
    if not (given.no_open or given.json):
        webbrowser.open(url)
