"""`dnsrelay flush` and `dnsrelay reload`."""

from collections.abc import Sequence

from dnsrelay.cli.client import Client
from dnsrelay.cli.common import relay_parser, report
from dnsrelay.errors import counted


def flush(words: Sequence[str]) -> None:
    parser = relay_parser("flush", "", "example.com")
    parser.add_argument("name", nargs="?", metavar="NAME", help="Only it and its subdomains.")
    given = parser.parse_args(words)
    result = Client(given).call("POST", "flush", {"name": given.name})
    report(given, result, lambda _: [f"Forgot {counted(result['flushed'], 'answer')}."])


def reload(words: Sequence[str]) -> None:
    given = relay_parser("reload", "").parse_args(words)
    report(given, Client(given).call("POST", "reload"), lambda result: result["log"])
