import gzip
import io
import zipfile

import pytest

from dnsrelay import limits
from dnsrelay.cli.main import main
from support.home import home
from support.messages import data


def zipped(**members):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return output.getvalue()


@pytest.mark.parametrize(
    "content, said",
    [
        (b"", "it is not a Teleporter archive"),
        (b"0.0.0.0 ads.example\n", "it is not a Teleporter archive"),
        (b'upstream = ["10.0.0.1"]\ninterface = ["::"]', "it is not a Teleporter archive"),
        (zipped(photo_jpg=""), "it is not a Teleporter archive"),
        (zipped(adlist_json="[]")[:-30], "damaged or cut off"),
        (zipped(adlist_json="{"), "adlist.json is damaged"),
        (zipped(backup_json='{"format": "dnsrelay-backup", "version": 3}'), "newer dnsrelay"),
        (zipped(adlist_json=" " * 20_000), "unpacks to over"),
        (gzip.compress(bytes(20_000)), "unpacks to over"),
        (b"SQLite format 3\0" + bytes(200), "damaged"),
        (b"dns:\n  - a: [\n", "not valid YAML"),
        (b"[dns]\nport = \n", "not valid TOML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_or_unknown_file_gets_one_line(
    content, said, write, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(limits, "DOWNLOAD_BYTES", 10_000)
    assert main(["import", str(write("file", content)), "--into", str(tmp_path / "new")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line and not (tmp_path / "new").exists()


def test_it_overwrites_nothing_and_leaves_no_half(write, tmp_path, capsys):
    source, mine = write("dnsmasq.conf", "address=/ads.example/"), write("blocked.txt", "mine")
    assert main(["import", str(source), "--into", str(tmp_path)]) == 1
    assert "blocked.txt is there already" in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == {source, mine} and mine.read_text() == "mine"


def test_a_backup_restores_settings_flags_lists_table_and_rules(relays, upstream, write, imported):
    old = home(relays, upstream, "--allowlist", write("ads.txt", "player.example"), "--safe-search")
    old.start().api("rules", "POST", action="block", name="games.example", client="tablet")
    old.api("lists", "POST", source="http://user:SECRET@127.0.0.1:9/")
    backup = write("backup.zip", old.http("/api/backup").content)
    old.stop()
    for file in [*old.folder.glob("*.txt"), backup.with_name("ads.txt")]:
        file.unlink()

    new = imported(backup)
    assert "# no ads, please" in new.settings and b"SECRET" not in new.written
    assert new.blocks("ads.example.com") and not new.blocks("player.example")
    assert data(new.ask("nas.home.arpa")) == ["192.168.1.10"]
    assert data(new.ask("www.bing.com"))[0] == "strict.bing.com."
    new.stop()
    new.state = new.flags[new.flags.index("--state-dir") + 1] = backup.parent / "new/state"
    assert 'state-dir = "state"' in new.settings
    assert new.start().api("why", name="games.example", client="tablet")["verdict"] == "blocked"
