import json
import os
import signal
import subprocess
from functools import partial

import pytest

from dnsrelay.cli.main import COMMANDS, main
from support.machine import unix_only, wait_for
from support.messages import response
from support.process import DNSRELAY, run


@pytest.fixture
def relay(relays, write):
    write("ads.txt", "! title\n||ads.example.org^\n@@||ok.ads.example.org^\n")
    write("table.txt", "10.0.0.1 nas.example.org")
    settings = 'blacklist = "ads.txt"\nhosts = "table.txt"\n[group.kids]\nclients = "127.0.0.2"'
    return relays("--config", write("relay.toml", settings))


@pytest.fixture
def command(relay, capsys):
    """Run a command in this process, and return what it printed."""

    def command(*words, code=0):
        assert main([*map(str, words), "--state-dir", str(relay.state)]) == code
        return "".join(capsys.readouterr())

    return command


@pytest.mark.parametrize("name", COMMANDS)
def test_each_has_help_with_examples(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert f"examples:\n  dnsrelay {name}" in capsys.readouterr().out


def test_with_no_relay_one_line_says_how_to_start_one(relay, command):
    relay.kill()
    (line,) = command("status", code=3).splitlines()
    assert "no relay is running" in line and "dnsrelay run --state-dir" in line


def test_the_undo_that_why_prints_works(relay, command):
    assert all(relay.blocks("x.ads.example.org") for _ in range(4))
    said = command("why", "https://X.ads.example.org:8443/page?q=1")
    assert "is blocked" in said and "||ads.example.org^" in said and "ads.txt:2" in said
    for blocks_afterwards in (False, True):
        why = json.loads(command("why", "x.ads.example.org", "--json"))
        command(*why["undo"].split()[1:])
        assert relay.blocks("x.ads.example.org") == blocks_afterwards
    assert why["beaten"][0]["text"] == "||ads.example.org^"


def test_why_for_the_other_verdicts(command, upstream):
    assert "table.txt:1" in command("why", "nas.example.org")
    assert "is allowed" in command("why", "ok.ads.example.org")
    assert "198.51.100.7" in command("why", "www.example.org")
    upstream.behave = lambda q: response(q, "@ 60 CNAME t.ads.example.org.")
    said = command("why", "shop.example.org")
    assert "leads to  t.ads.example.org" in said and "allow shop.example.org" in said


@pytest.mark.parametrize("scope", [("--client", "127.0.0.2"), ("--group", "kids")])
def test_a_rule_for_some_devices(relay, command, scope):
    def verdict(client):
        return json.loads(command("why", "games.example.org", "--client", client, "--json"))[
            "verdict"
        ]

    command("block", "games.example.org", *scope, "--until", "2099-01-31")
    assert [verdict("127.0.0.1"), verdict("127.0.0.2")] == ["relayed", "blocked"]
    assert scope[1] in command("rules")
    command("remove", "games.example.org")
    assert "No rules" in command("rules")


def test_a_rule_ends_by_itself(relay, command):
    command("allow", "ads.example.org", "--for", "2s")
    assert not any(relay.blocks("ads.example.org") for _ in range(4))
    wait_for(lambda: relay.blocks("ads.example.org"))


def test_pause_resume_flush_and_status(relay, command, upstream):
    command("pause")
    assert not relay.blocks("ads.example.org") and "Paused" in command("status")
    command("resume")
    assert relay.blocks("ads.example.org")
    for name in ["a.example.net", "aa.example.net"] * 4:
        relay.ask(name)
    assert "Forgot 1 answer." in command("flush", "a.example.net")
    relay.ask("a.example.net")
    assert upstream.count("a.example.net") == 2
    status = json.loads(command("status", "--json"))
    assert [status["queries"][outcome] for outcome in ("blocked", "cached", "relayed")] == [1, 6, 4]
    assert [(entry["rules"], entry["hits"]) for entry in status["lists"]] == [(1, 0), (2, 1)]


def test_mistakes(command):
    assert "length of time" in command("block", "a.org", "--for", "soon", code=2)
    assert "already over" in command("block", "a.org", "--until", "2001-01-01", code=2)
    assert "not a domain name" in command("block", "a b", code=2)
    assert "The groups are kids" in command("pause", "--group", "kid", code=2)
    assert "dnsrelay rules" in command("remove", "a.org", code=1)
    assert "did you mean --client" in command("why", "a.org", "--clent", code=2)
    assert "did you mean status" in command("stats", code=2)


def test_log_filters_and_follows(relay, command):
    relay.ask("ads.example.org")
    relay.ask(r"\027[2J.example.org")
    assert "ads.example.org" not in command("log", "2j")
    assert r"\027\0912j.example.org" in command("log", "--client", "127.0.0.1")
    line = [*DNSRELAY, "log", "--follow", "--blocked", "--json", "--state-dir", relay.state]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as following:
        try:
            assert json.loads(following.stdout.readline())["name"] == "ads.example.org"
            relay.ask("new.ads.example.org")
            assert json.loads(following.stdout.readline())["name"] == "new.ads.example.org"
        finally:
            following.kill()


def test_preview_names_only_what_would_change(relay, command, write, upstream):
    for name in ["cdn.example.org"] * 3 + ["ads.example.org", "ok.ads.example.org", "b.org"]:
        relay.ask(name)
    upstream.behave = lambda q: response(q, "@ 60 CNAME t.example.org.")
    relay.ask("cloaked.example.net")
    found = json.loads(command("preview", write("new.txt", "example.org"), "--json"))["names"]
    assert [(entry["name"], entry["clients"]) for entry in found] == [
        ("cdn.example.org", {"127.0.0.1": 3}),
        ("cloaked.example.net", {"127.0.0.1": 1}),
    ]
    assert not relay.blocks("cdn.example.org")


def test_check(write, tmp_path, upstream):
    def check(*flags):
        return run("check", "--upstream", upstream.spec, *flags, cwd=tmp_path)

    done = check("--blacklist", write("list.txt", "a.org\n" + "a.org##.ad\n" * 9))
    assert done.returncode == 0 and "9 lines: it is a cosmetic rule" in done.stdout
    done = check("--hosts", write("table.txt", "10.0.0.1"), "--blacklist", "absent.txt")
    assert done.returncode == 1 and "table.txt:1" in done.stdout and "absent.txt" in done.stdout
    assert json.loads(check("--port", "x", "--json").stdout)["ok"] is False


def test_why_and_preview_judge_addresses_as_the_chain_does(relay, command, write, upstream):
    upstream.behave = lambda q: response(q, "@ 60 A 192.0.2.1", "@ 60 A 203.0.113.9")
    for name in ("bad.example.org", "ok.ads.example.org", "nas.example.org"):
        relay.ask(name)
    networks = "203.0.113.0/24\n10.0.0.0/8\n@@||ok.ads.example.org^"
    (found,) = json.loads(command("preview", write("new.txt", networks), "--json"))["names"]
    assert (found["name"], found["rule"]["text"]) == ("bad.example.org", "203.0.113.0/24")
    write("ads.txt", networks)
    wait_for(lambda: relay.blocks("bad.example.org"))
    assert not relay.blocks("ok.ads.example.org") and not relay.blocks("nas.example.org")
    why = json.loads(command("why", "bad.example.org", "--json"))
    assert (why["via"], why["rule"]["text"]) == ("203.0.113.9", "203.0.113.0/24")


def test_why_names_rebinding(relays, upstream):
    upstream.behave = lambda q: response(q, "@ 60 A 192.168.1.1")
    why = relays("--stop-rebinding").api("why", name="evil.example.org")
    assert (why["via"], why["rule"]["text"]) == ("192.168.1.1", "--stop-rebinding")


def test_a_list_that_is_not_understood_fails_check_and_shows_in_status(relays, write, upstream):
    flags = ["--blacklist", write("list.txt", "a.org\n" + "server=/a.org/10.0.0.1\n" * 20)]
    done = run("check", "--upstream", upstream.spec, *flags)
    assert done.returncode == 1 and "very little in it was understood" in done.stdout
    assert "because it redirects or forwards" in relays(*flags).run("status").stdout


def test_check_points_out_a_file_that_looks_exact_and_a_heading(write, upstream):
    listed = write("list.txt", "News\ntv.org\nads.tv.org")
    done = run("check", "--upstream", upstream.spec, "--blacklist", listed)
    assert done.returncode == 0 and "exact = true" in done.stdout and "'News'" in done.stdout


@unix_only
def test_check_can_be_interrupted(tmp_path, upstream):
    os.mkfifo(tmp_path / "list")  # reading this blocks the command after the downloads
    line = [*DNSRELAY, "check", "--upstream", upstream.spec, "--blacklist", tmp_path / "list"]
    # If pytest runs as a shell's background job, its children inherit an ignored SIGINT.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    checking = subprocess.Popen(line, stderr=subprocess.PIPE, preexec_fn=heed)
    with checking, (tmp_path / "list").open("w"):
        checking.send_signal(signal.SIGINT)
        assert (checking.wait(15), checking.stderr.read()) == (130, b"")
