from ipaddress import ip_address, ip_interface

import pytest

from dnsrelay.addresses import within
from dnsrelay.config.derived import upstream_settings
from dnsrelay.config.flags import parse_flags
from dnsrelay.config.load import load_settings
from dnsrelay.config.network import detect_network
from dnsrelay.config.values import duration
from dnsrelay.errors import UserError
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.platform.addresses import system_resolvers
from support.machine import unix_only

INTERFACES = [ip_interface("192.168.1.5/24"), ip_interface("2001:db8:1::5/128")]


@pytest.fixture
def load(tmp_path):
    return lambda *words: load_settings(parse_flags(words, "dnsrelay"), tmp_path)


def test_a_flag_beats_the_file_and_paths_count_from_their_own_place(load, write, tmp_path):
    (tmp_path / "etc").mkdir()
    write("etc/r.toml", 'port = 5300\nhosts = "t.txt"\nblacklist = ["a"]\nmax-ttl = "2h"')
    settings = load("-c", "etc/r.toml", "--blacklist", "b", "-dd")
    assert (settings.port, settings.max_ttl, settings.debug) == (5300, 7200, 2)
    assert (settings.hosts, settings.blacklist) == (
        (tmp_path / "etc/t.txt",),
        (ListSpec(tmp_path / "b"),),
    )


def test_files_in_the_working_folder_are_found(load, write):
    assert load().hosts == ()
    table = write("dnsrelay.txt", "")
    write("dnsrelay.toml", "quiet = true\r\n".encode("utf-16"))
    assert (load().hosts, load().quiet) == ((table,), True)


def test_a_properties_file(load, write):
    lines = "use-cache = False\ncache-limit-in-days:2\nthread-pool-size=10\n"
    write("boot.properties", lines + "remote-dns-server=127.0.0.9")
    settings = load("-c", "boot.properties")
    assert (settings.no_cache, settings.max_ttl) == (True, 172800)
    assert str(settings.upstream[0]) == "127.0.0.9:53" and "not needed" in settings.notes[0]


@pytest.mark.parametrize(
    "name, content, complaint",
    [
        ("r.toml", "cache_size = 5", "did you mean cache-size"),
        ("r.toml", "port = [1, 2]", "port: it takes one N"),
        ("r.toml", "port = true", "from 1 to 65535"),
        ("r.toml", "upstream = 127.0.0.1", "not valid TOML.*line 1"),
        ("r.toml", 'min-ttl = "2d"', "longer than max-ttl"),
        ("r.properties", "use-cach=true", "did you mean use-cache"),
        ("r.properties", "\nuse-cache=maybe", "r.properties:2: .*true or false"),
    ],
)
def test_mistakes_in_a_file(load, write, name, content, complaint):
    write(name, content)
    with pytest.raises(UserError, match=complaint):
        load("--config", name)


def test_a_misspelt_flag(load):
    with pytest.raises(UserError, match="did you mean --upstream"):
        load("--upstreem", "x")


def test_durations():
    assert [duration(text) for text in ["90", "1h30m", "10 minutes", "1.5d"]] == [
        90,
        5400,
        600,
        129600,
    ]
    for text in ["", "-1", "1 month", "5ms", "h", "99999999999"]:
        with pytest.raises(ValueError, match="length of time"):
            duration(text)


@pytest.mark.parametrize(
    "flags, resolvers, expected",
    [
        ([], ["127.0.0.1", "::1", "192.168.1.1"], ["192.168.1.1"]),
        ([], ["127.0.0.1", "0.0.0.0"], ["9.9.9.9", "1.1.1.1"]),
        (["-i", "0.0.0.0"], ["192.168.1.5", "127.0.0.7", "::1"], ["::1"]),
        (["-p", "5300"], ["127.0.0.1"], ["127.0.0.1"]),
    ],
)
def test_the_default_upstream_is_never_the_relay(load, flags, resolvers, expected):
    found = detect_network(load(*flags), resolvers, INTERFACES)
    assert [spec.host for spec in found.upstreams] == expected


def test_nor_may_a_named_one_be(load):
    with pytest.raises(UserError, match="itself"):
        detect_network(load("-s", "127.0.0.1"), [], INTERFACES)


@unix_only
def test_the_resolvers_behind_systemds_stub_are_used(write):
    conf, behind = write("a", "nameserver 127.0.0.53"), write("b", "nameserver 192.168.1.1")
    assert system_resolvers(conf, behind) == ["192.168.1.1"]


def test_who_may_ask_by_default(load):
    allowed = detect_network(load(), [], INTERFACES).allowed
    clients = ["10.1.1.1", "100.64.0.1", "2001:db8:1::9", "2001:db8:2::9", "198.51.100.1"]
    assert [within(ip_address(client), allowed) for client in clients] == [1, 1, 1, 0, 0]


def test_the_systems_resolvers_are_kept_when_it_names_only_the_relay(load):
    earlier = detect_network(load(), ["192.168.1.1"], INTERFACES)
    assert detect_network(load(), ["127.0.0.1"], [], earlier) == earlier


@pytest.mark.parametrize(
    "content, complaint",
    [
        ("[group]\nclients = []", "such as .group.kids."),
        ("[group.a]\nblacklist = ['x']", "has no clients"),
        ("[group.a]\nclient = ['10.0.0.1']", "did you mean clients"),
        ("[group.a]\nclients = ['10.0.0.256']", "not a device's name"),
        ("[group.a]\nclients = '10.0.0.1'\nschedule = '9pm'", "not a period"),
    ],
)
def test_mistakes_in_a_group(load, write, content, complaint):
    with pytest.raises(UserError, match=complaint):
        load("--config", str(write("r.toml", content)))


@pytest.mark.parametrize(
    "flags, resolvers, listed",
    [
        ([], ["10.8.0.1", "192.168.1.1"], True),
        ([], [], False),
        (["--upstream-order", "fastest"], ["10.8.0.1"], False),
        (["-s", "tls://dns.example.org"], ["10.8.0.1"], False),
        (["-s", "10.8.0.1", "--upstream-order", "listed"], [], True),
    ],
)
def test_the_systems_resolvers_are_asked_in_its_order(load, flags, resolvers, listed):
    settings = load(*flags)
    network = detect_network(settings, resolvers, INTERFACES)
    assert upstream_settings(settings, network, None).routes.default_in_order == listed


@pytest.mark.parametrize("typed, seconds", [("0", 0), ("'500ms'", 0.5), ("1.5", 1.5), ("'1m'", 60)])
def test_stale_wait(load, write, typed, seconds):
    write("dnsrelay.toml", f"stale-wait = {typed}")
    assert load().stale_wait == seconds


def test_a_zone_cannot_be_both_local_and_forwarded(load):
    with pytest.raises(UserError, match="both local-zone and forward"):
        load("--local-zone", "lan", "--forward", "lan=192.168.1.1")
