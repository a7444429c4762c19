"""`dnsrelay web`."""

import io
import sys
import webbrowser
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import urlsplit

import segno

from dnsrelay.addresses import endpoint_text
from dnsrelay.cli.client import ApiClient
from dnsrelay.cli.common import Json, relay_parser, report
from dnsrelay.errors import UserError

_WHITE_ON_BLACK, _PLAIN = "\x1b[97;40m", "\x1b[0m"


def web(words: Sequence[str]) -> None:
    parser = relay_parser("web", "", "--no-open")
    parser.add_argument("--no-open", action="store_true", help="Only print the address.")
    given = parser.parse_args(words)
    client = ApiClient(given)
    # Browsers never send the fragment, so the token reaches no server or log.
    url = f"{client.info.web}#token={client.info.token}"
    phone: Json = {}
    with suppress(UserError):  # a relay of an earlier release makes no codes
        phone = _for_a_phone(client)
    report(given, {"url": url} | phone, lambda _: [url])
    if phone and not given.json:
        sys.stdout.flush()
        # Stdout has only the URL, for scripts.
        print(*_phone_lines(phone), sep="\n", file=sys.stderr)
    if not (given.no_open or given.json):
        webbrowser.open(url)


def _for_a_phone(client: ApiClient) -> Json:
    made = client.call("POST", "code")
    port = urlsplit(client.info.web).port or 80
    urls = [f"http://{endpoint_text(address, port)}/" for address in made["addresses"]]
    return {"code": made["code"], "code_seconds": made["seconds"], "phone_url": [*urls, ""][0]}


def _phone_lines(phone: Json) -> list[str]:
    url, code = phone["phone_url"], phone["code"]
    minutes = phone["code_seconds"] // 60
    line = f"The code {code[:4]} {code[4:]} signs in once, within {minutes} minutes."
    if not url:
        return [
            "",
            line,
            'For a phone to reach the dashboard, set web = "0.0.0.0:8053" and restart.',
        ]
    return ["", *_qr_code(f"{url}#code={code}"), f"On a phone, scan this or open {url}", line]


def _qr_code(text: str) -> list[str]:
    drawing = io.StringIO()
    segno.make(text, micro=False).terminal(drawing, compact=True, border=2)
    try:
        drawing.getvalue().encode(sys.stderr.encoding)
    except UnicodeEncodeError:
        return []
    before, after = (_WHITE_ON_BLACK, _PLAIN) if sys.stderr.isatty() else ("", "")
    return [before + line + after for line in drawing.getvalue().splitlines()]
