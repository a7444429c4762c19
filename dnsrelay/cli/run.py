"""`dnsrelay run`."""

from collections.abc import Sequence

from dnsrelay.cli.common import parser_for
from dnsrelay.daemon import signals


def run(words: Sequence[str]) -> None:
    signals.hold()  # before the imports, which take seconds on a small machine
    from dnsrelay import tap
    from dnsrelay.config.flags import add_settings, given

    parser = parser_for(
        "run",
        "--hosts dnsrelay.txt --port 5300",
        "--upstream 192.168.1.1 --blacklist https://adaway.org/hosts.txt",
        as_json=False,
    )
    add_settings(parser)
    tap.run(given(parser.parse_args(words)))
