import io
import json
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import pytest

from dnsrelay.importers.detect import read_setup
from support.machine import wait_for
from support.messages import data
from support.website import page, website

SECRET = "5e3c" * 16
CHILD, WORK, GUEST, PARENT = "10.0.0.21", "10.0.0.22", "10.0.5.7", "10.0.5.1"
DOMAINS = [  # type, text, enabled, groups
    (1, "ads.example", 1, [0]),
    (1, "off.example", 0, [0]),
    (1, "games.example", 1, [1]),
    (1, "guests.example", 1, [2]),
    (1, "disabled.example", 1, [3]),
    (1, "nobody.example", 1, []),
    (3, r"(\.|^)tracker\.example$", 1, [0]),
    (3, "casino", 1, [0]),
    (3, "v6only;querytype=AAAA", 1, [0]),
    (3, "x;invert", 1, [0]),
    (0, "ok.tracker.example", 1, [0]),
    (0, "example", 1, [0]),
]
CLIENTS = [
    (CHILD, "Ann's tablet", [0, 1, 3]),
    (WORK, None, [1]),
    ("10.0.5.0/24", None, [0, 2]),
    (PARENT, None, [0]),
    (":wlan1", None, [1]),
]
FOR_ALL = {"ads", "a.tracker", "mycasino", "listed"}


def tables(list_url):
    def pairs(table, rows):
        return [
            {f"{table}_id": number, "group_id": group}
            for number, row in enumerate(rows)
            for group in row[-1]
        ]

    groups = enumerate(["Default", "The kids", "Guests", "Old"])
    return {
        "group": [{"name": name, "id": id, "enabled": int(name != "Old")} for id, name in groups],
        "adlist": [{"id": 0, "address": list_url, "enabled": 1, "comment": "a\nport = 1"}],
        "adlist_by_group": pairs("adlist", [([0],)]),
        "domainlist": [
            {"id": id, "domain": text, "type": kind, "enabled": on, "comment": None}
            for id, (kind, text, on, _) in enumerate(DOMAINS)
        ],
        "domainlist_by_group": pairs("domainlist", DOMAINS),
        "client": [
            {"id": id, "ip": ip, "comment": name} for id, (ip, name, _) in enumerate(CLIENTS)
        ],
        "client_by_group": pairs("client", CLIENTS),
    }


def version_5(path, tables, port):
    domains = tables.pop("domainlist")
    members = {f"{name}.json": json.dumps(rows) for name, rows in tables.items()}
    kinds = ["whitelist.exact", "blacklist.exact", "whitelist.regex", "blacklist.regex"]
    for kind, name in enumerate(kinds):
        members[f"{name}.json"] = json.dumps([row for row in domains if row["type"] == kind])
    members["custom.list"] = "10.1.1.1 nas.lan"
    members["dnsmasq.d/05-cname.conf"] = "cname=files.lan,nas.lan\nconf-file=/etc/passwd"
    members["../../escaped.txt"] = ""
    members["setupVars.conf"] = (
        f"WEBPASSWORD={SECRET}\nPIHOLE_DNS_1=127.0.0.1#{port}\nDHCP_ACTIVE=true\nREV_SERVER=true\n"
        "REV_SERVER_CIDR=10.1.0.0/16\nREV_SERVER_TARGET=127.0.0.1#9\nREV_SERVER_DOMAIN=corp"
    )
    with tarfile.open(path, "w:gz") as archive:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))


def database(path, tables):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("PRAGMA journal_mode = WAL")
        for name, rows in tables.items():
            db.execute(f'CREATE TABLE "{name}" ({", ".join(rows[0])})')
            places = ", ".join(f":{column}" for column in rows[0])
            db.executemany(f'INSERT INTO "{name}" VALUES ({places})', rows)
    return path


def version_6(path, tables, port):
    settings = f"""
        [dns]
        upstreams = ["127.0.0.1#{port}"]
        hosts = ["10.1.1.1 nas.lan"]
        cnameRecords = ["files.lan,nas.lan,60"]
        revServers = ["true,10.1.0.0/16,127.0.0.1#9,corp", "false,10.2.0.0/16,127.0.0.1#9"]
        [dhcp]
        active = true
        [webserver.api]
        pwhash = "{SECRET}"
    """
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("etc/pihole/pihole.toml", settings)
        archive.write(database(path.with_name("gravity.db"), tables), "etc/pihole/gravity.db")


@pytest.mark.parametrize("export", [version_5, version_6])
def test_the_verdicts_stay_the_same(export, imported, upstream, tmp_path):
    hosts = "ads www.ads off games guests disabled nobody a.tracker ok.tracker mycasino v6only"

    def blocked(client):
        asked = [*hosts.split(), "listed", "www.listed"]
        why = [relay.api("why", name=f"{host}.example", client=client) for host in asked]
        return {host for host, one in zip(asked, why, strict=True) if one["verdict"] == "blocked"}

    with website({"/": page(b"listed.example\n")}) as site:
        export(tmp_path / "export", tables(f"http://127.0.0.1:{site.server_port}/"), upstream.port)
        relay = imported(tmp_path / "export")
        wait_for(lambda: data(relay.ask("listed.example")) == ["0.0.0.0"])
    assert blocked("10.0.0.99") == blocked(PARENT) == FOR_ALL
    assert blocked("Ann's tablet") == FOR_ALL | {"games"}
    assert blocked(GUEST) == FOR_ALL | {"guests"}
    assert blocked(WORK) == {"games"}
    assert data(relay.ask("v6only.example", "AAAA")) == ["::"]
    assert data(relay.ask("files.lan")) == ["nas.lan.", "10.1.1.1"]
    forwarded = ["1.10.in-addr.arpa=127.0.0.1:9", "corp=127.0.0.1:9"]
    assert relay.api("settings")["values"]["forward"] == forwarded
    assert all(item in relay.said for item in ("invert", ":wlan1", "!!! WARNING"))
    assert SECRET.encode() not in relay.written and b"passwd, line" not in relay.written
    assert not list(tmp_path.parent.rglob("escaped.txt"))


def test_a_lone_database_is_only_read(tmp_path):
    path = database(tmp_path / "gravity.db", tables("https://user:key@lists.example/"))
    before = path.read_bytes()
    setup = read_setup(path)
    assert (setup.lists[-1].source, setup.lists[-1].enabled) == ("https://lists.example/", False)
    assert "key@" not in str(setup)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
