import re

import pytest

from support.messages import response
from support.peers import ordinary
from support.process import run


def test_records_and_retries(upstream):
    def behave(question):
        answer = ["@ 60 CNAME b.org.", "b.org. 61 MX 10 mail.b.org.", "b.org. 62 NS ns.b.org."]
        reply = response(question, *answer, additional=["mail.b.org. 63 A 192.0.2.1"])
        return reply if len(upstream.heard) > 1 else None

    upstream.behave = behave
    done = run("query", "-t", "0.5", "-p", upstream.port, "@127.0.0.1", "-mx", "a.org")
    assert re.sub(r"[\d.]+ seconds", "T seconds", done.stdout).splitlines()[2:] == [
        "Request type: MX",
        "",
        "Response received after T seconds (1 retries)",
        "***Answer Section (3 records)***",
        "CNAME\tb.org\t60\tnonauth",
        "MX\tmail.b.org\t10\t61\tnonauth",
        "NS\tns.b.org\t62\tnonauth",
        "***Additional Section (1 records)***",
        "IP\t192.0.2.1\t63\tnonauth",
    ]
    assert done.returncode == 0


@pytest.mark.parametrize(
    "behave, last_line",
    [
        (lambda q: response(q, rcode="NXDOMAIN"), "NOTFOUND"),
        (lambda q: response(q, rcode="REFUSED"), "ERROR\tThe server says REFUSED"),
        (lambda q: None, "ERROR\tMaximum number of retries 1 exceeded: no response in 0.4 s"),
    ],
)
def test_no_records(upstream, behave, last_line):
    upstream.behave = behave
    done = run("query", "-t", "0.4", "-r", "1", f"@{upstream.spec}", "a.org")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (1, last_line)


def test_servers_side_by_side(servers, real_unbound, certificates):
    first, second = servers(), servers()
    second.behave = ordinary
    same = run("query", f"@{first.spec}", f"@tcp://{second.spec}", "www.example.org")
    assert same.stdout.endswith("They agree.\n")
    encrypted = f"@https://127.0.0.1:{real_unbound['https']}"
    other = run(
        "query", "--ca-file", certificates.ca_file, f"@{first.spec}", encrypted, "example.org"
    )
    assert other.stdout.endswith("They differ in: IP 198.51.100.53, IP 198.51.100.7\n")


def test_a_mistake():
    done = run("query", "-t", "soon", "@127.0.0.1", "a.org")
    assert (done.returncode, done.stdout[:14]) == (2, "ERROR\t-t takes")
