"""The entry point."""

import sys

from dnsrelay import tap
from dnsrelay.config.flags import Parser, add_settings, given
from dnsrelay.errors import UserError


def main() -> int:
    parser = Parser(prog="dnsrelay")
    commands = parser.add_subparsers(dest="command", required=True)
    add_settings(commands.add_parser("run", help="run the relay in the foreground"))
    try:
        tap.run(given(parser.parse_args()))
    except UserError as error:
        print(f"dnsrelay: {error}", file=sys.stderr)
        return 2
    return 0
