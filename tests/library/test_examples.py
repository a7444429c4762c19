"""The programs in examples/ and in docs/library.md."""

import inspect
import os
import re
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

import dnsrelay
from support.machine import accepts, unused_port, wait_for
from support.messages import data, response, status
from support.process import twistd
from support.website import page, website

PROJECT = Path(__file__).parent.parent.parent
EXAMPLES = PROJECT / "examples"
GUIDE = (PROJECT / "docs" / "library.md").read_text(encoding="utf-8")
SNIPPETS = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)


def run(*words, cwd):
    line = [sys.executable, *map(str, words)]
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=100)


def test_the_crawler(upstream, tmp_path):
    # Nothing listens at the first address.
    upstream.behave = lambda q: response(q, "@ 60 A 127.0.0.2", "@ 60 A 127.0.0.1")
    with website({"/": page()}) as site:
        hosts = ["www.example.org", "127.0.0.1", "ads.example.org", "www.example.org"]
        urls = [f"http://{host}:{site.server_port}/" for host in hosts]
        done = run(EXAMPLES / "crawler.py", upstream.spec, *urls, cwd=tmp_path)
    results = [line.split(": ")[1] for line in done.stdout.splitlines()]
    assert (results, done.stderr) == (["200", "200", "no address", "200"], "")
    assert [heard.message.question[0].rdtype.name for heard in upstream.heard].count("A") == 1


def test_the_fixture_passes_under_trial_which_demands_a_clean_reactor(tmp_path):
    done = run(
        "-m", "twisted.trial", shutil.copy(EXAMPLES / "dns_fixture.py", tmp_path), cwd=tmp_path
    )
    assert "PASSED (successes=2)" in done.stdout, done.stdout + done.stderr


def test_service_discovery(relays, upstream):
    app = relays(start=False)
    app.launcher, app.flags = [sys.executable, EXAMPLES / "discovery.py"], [app.port, upstream.spec]
    assert sorted(data(app.start().ask("web.service"))) == ["10.0.0.11", "10.0.0.12"]
    assert app.blocks("db.service") and data(app.ask("example.org")) == ["198.51.100.7"]


def test_the_relay_beside_a_web_server(relays, upstream):
    app, web = relays(start=False), unused_port()
    no_pidfile = ["--pidfile="] * (sys.platform != "win32")
    app.launcher, app.flags = twistd(*no_pidfile, "-ny", EXAMPLES / "with_web_server.tac"), []
    settings = {"DNS_PORT": str(app.port), "WEB_PORT": str(web), "UPSTREAM": upstream.spec}
    app.start(env=os.environ | settings)
    assert app.blocks("ads.example.org") and app.blocks("ads.example.org")
    wait_for(lambda: accepts(web))
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://127.0.0.1:{web}/"
    ) as ranking:
        assert ranking.read() == b"2 ads.example.org\n"


@pytest.mark.parametrize("factory", ["server.DNSServerFactory", "Logging"])
def test_the_guides_server(relays, upstream, factory):
    (program,) = [snippet for snippet in SNIPPETS if "listenUDP" in snippet]
    app = relays(start=False)
    program = program.replace("= Logging(", f"= {factory}(")
    (app.folder / "server.py").write_text(f"from twisted.names import server\n{program}")
    (app.folder / "ads.txt").write_text("ads.example.org")
    app.launcher, app.flags = [sys.executable, "-u", "server.py"], [app.port, upstream.spec]
    app.start()
    for tcp in (False, True):
        assert app.blocks("x.ads.example.org", tcp=tcp)
        assert data(app.ask("www.example.org", tcp=tcp)) == ["198.51.100.7"]
    assert [heard.name for heard in upstream.heard] == ["www.example.org"]
    if factory == "Logging":
        app.says("www.example.org")
        upstream.behave = lambda question: response(question, rcode="REFUSED")
        assert status(app.ask("other.example.org")) == "REFUSED"


def test_the_guides_other_programs(upstream, tmp_path):
    printed = []
    for snippet in SNIPPETS:
        if "task.react" in snippet:
            done = run("-c", snippet, upstream.spec, cwd=tmp_path)
            assert not done.stderr
            printed += done.stdout.split()
    assert printed == ["10.0.0.1", "198.51.100.7", "blocked", "198.51.100.7"]


def test_each_public_name_has_a_docstring_with_its_parameters_and_is_in_the_guide():
    for name in dnsrelay.__all__:
        cls = getattr(dnsrelay, name)
        assert f"### {name}" in GUIDE
        documented = {name: cls} | {
            method: getattr(cls, method) for method in re.findall(rf"`{name}\.(\w+)\(", GUIDE)
        }
        if hasattr(cls, "from_files"):  # its constructor is not the way to make one
            del documented[name]
        for target in documented.values():
            parameters = set(inspect.signature(target).parameters) - {"self"}
            missing = {p for p in parameters if f"{p}:" not in (target.__doc__ or "")}
            assert target.__doc__ and not {p for p in missing if p[0] != "_"}, target


def test_a_type_checker_refuses_a_misspelt_import(tmp_path):
    program = "from dnsrelay import HostResolver, HostsResolver"
    options = ["--config-file=", "--follow-imports=skip", "--cache-dir", tmp_path]
    (tmp_path / "dnsrelay").mkdir()
    shutil.copy(dnsrelay.__file__, tmp_path / "dnsrelay")
    (tmp_path / "program.py").write_text(program)
    done = run("-m", "mypy", *options, "program.py", "dnsrelay", cwd=tmp_path)
    (error,) = [line for line in done.stdout.splitlines() if line.startswith("program.py")]
    assert 'has no attribute "HostResolver"' in error
