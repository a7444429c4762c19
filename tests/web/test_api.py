import csv
import io
import socket
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from dnsrelay.web.routes import ROUTES
from support.machine import unused_port


@pytest.fixture
def relay(relays, write):
    table = write("table.txt", "0.0.0.0 ads.example.org\n127.0.0.1 relay.home.arpa")
    return relays("--hosts", table, "--blacklist", write("list.txt", "@@||ok.org^\n-x.org^"))


def test_every_route_needs_the_token(relay):
    for path, methods in ROUTES.items():
        for method in methods:
            assert relay.http(path, method, signed=False).status == 401
    assert relay.http("/api/status", signed=False, Authorization="Bearer é").status == 401
    assert relay.http("/healthz", signed=False).content == b"ok\n"


def test_other_sites_are_kept_out(relay):
    assert relay.http("/api/status", Host="rebound.example.org").status == 403
    assert relay.http("/", Host="ads.example.org").status == 403
    assert relay.http("/api/pause", "POST", Origin="http://other.example.org").status == 403
    assert relay.http("/api/pause").status == 405
    page = relay.http("/", signed=False, Host="relay.home.arpa:8053")
    assert page.status == 200 and "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert relay.http("/../state/token", signed=False).status == 404
    assert relay.api("status")["pauses"] == []


@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Length: 100000\r\n\r\n",
        b"Content-Type: application/octet-stream\r\nContent-Length: 100000\r\n\r\n",
        b"Transfer-Encoding: chunked\r\n\r\n10001\r\n" + b"x" * 0x10001,
    ],
    ids=["declared", "upload without token", "chunked"],
)
def test_bodies_are_capped(relay, rest):
    with socket.create_connection(("127.0.0.1", urlsplit(relay.info().web).port), 8) as sock:
        sock.sendall(b"POST /api/preview HTTP/1.1\r\nHost: 127.0.0.1\r\n" + rest)
        assert sock.recv(100).startswith(b"HTTP/1.1 413")


def test_bad_arguments_get_400(relay):
    bodies = [b"[1]", b"{", b"\xff", b'{"action": "block", "name": {}}', b'{"action": "pause"}']
    assert {relay.http("/api/rules", "POST", body).status for body in bodies} == {400}
    paths = ["why?name=%5C999", "why?name=a&type=X", "queries?limit=0", "queries?outcome=x"]
    assert {relay.http(f"/api/{path}").status for path in paths} == {400}


def test_metrics_count_memo_hits_and_hold_no_names(relay):
    for _ in range(9):
        relay.ask("ads.example.org")
    text = relay.http("/metrics", signed=False).content.decode()
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert samples["dnsrelay_queries_total", "blocked"] == 9
    assert samples["dnsrelay_query_duration_seconds_count",] == 9
    assert 9 in [value for key, value in samples.items() if key[0] == "dnsrelay_list_hits_total"]
    assert "example.org" not in text


def test_no_csv_cell_is_a_formula(relay):
    relay.ask("-2-x.org")
    relay.ask("=cmd|calc.org")
    content = relay.http("/api/queries?format=csv").content.decode("utf-8-sig")
    _, formula, minus = csv.reader(io.StringIO(content))
    assert formula[2] == r"\061cmd\124calc.org"
    assert minus[2] == "'-2-x.org" and minus[5].startswith("'-x.org^")


def test_where_it_listens(relays):
    assert relays().info().web != relays().info().web
    port = unused_port()
    assert relays("--web", f"127.0.0.1:{port}").info().web == f"http://127.0.0.1:{port}/"
    assert "change --web" in relays("--web", f"127.0.0.1:{port}", start=False).refusal()
    assert "--web off" in relays("--web", "off").run("status").stderr


def test_no_history_is_kept_if_so_wished(relays):
    relay = relays("--history-days", "0")
    relay.ask("www.example.org")
    assert relay.api("queries")["queries"] == [] and not (relay.state / "history.db").exists()
