"""`dnsrelay backup`, and backups of a relay that has lost a file."""

import json
import tomllib
import zipfile

import pytest

from dnsrelay.cli.main import main
from support.home import TABLE, home
from support.machine import unix_only, wait_for


@pytest.fixture
def relay(relays, upstream):
    return home(relays, upstream).start()


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def backup(relay, capsys):
    def backup(*words, code=0):
        assert main(["backup", *map(str, words), "--state-dir", str(relay.state)]) == code
        return "".join(capsys.readouterr())

    return backup


def test_a_backup_is_named_after_the_time_and_can_be_restored(backup, out, monkeypatch):
    monkeypatch.chdir(out)
    result = json.loads(backup("--json"))
    (file,) = out.iterdir()
    assert file.name.startswith("dnsrelay-backup-2") and result["missing"] == []
    assert main(["import", result["file"], "--into", "new"]) == 0
    assert (out / "new/dnsrelay.txt").read_text() == TABLE


def test_a_file_is_replaced_only_with_force_and_a_failure_leaves_nothing(relay, backup, out):
    file = out / "b.zip"
    file.write_text("mine")
    assert "--force" in backup(file, code=1) and file.read_text() == "mine"
    assert "cannot write" in backup(out / "none/b.zip", code=1)
    assert "cannot write" in backup(f"{out}/none/", code=1)
    assert "Name a file" in backup("-", code=2)
    backup(file, "--force")
    relay.kill()
    backup(file, "--force", code=3)
    assert zipfile.is_zipfile(file) and list(out.iterdir()) == [file]


@unix_only
def test_only_the_owner_can_read_it_and_a_link_is_not_followed(backup, out):
    (out / "old.zip").touch(0o644)
    (out / "link.zip").symlink_to(out / "elsewhere")
    backup(out / "old.zip", "--force")
    backup(out / "new.zip")
    assert "not a regular file" in backup(out / "link.zip", "--force", code=1)
    assert [(out / name).stat().st_mode & 0o777 for name in ("old.zip", "new.zip")] == [0o600] * 2
    assert not (out / "elsewhere").exists()


def test_a_missing_table_is_one_problem_and_the_backup_names_it(relay, backup, out, capsys):
    relay.api("records", "POST", name="tv.lan", value="10.0.0.5")
    relay.table.unlink()
    wait_for(lambda: len(relay.api("status")["problems"]) == 1)
    shown = relay.api("settings")
    assert shown["fields"] and not shown["unapplied"] and not shown["problem"]
    assert shown["backup_lacks"] == [str(relay.table)] and shown["undoable"] == []

    (relay.folder / "ads.txt").unlink()
    said = backup(out / "b.zip")
    assert f"lacks the table {relay.table}" in said and "lacks the list" in said
    assert main(["import", str(out / "b.zip"), "--into", str(out / "new")]) == 0
    said = capsys.readouterr().out
    assert f"the table {relay.table}" in said and "the list ads.txt" in said


def test_a_missing_list_is_not_restored_from_another_file_of_that_name(relay, backup, out):
    (relay.folder / "good").mkdir()
    (relay.folder / "good/ads.txt").write_text("bank.example\n")
    relay.settings.write_text('allowlist = ["good/ads.txt"]\n' + relay.settings.read_text())
    (relay.folder / "ads.txt").unlink()
    backup(out / "b.zip")
    assert main(["import", str(out / "b.zip"), "--into", str(out / "new")]) == 0
    restored = tomllib.loads((out / "new/dnsrelay.toml").read_text())
    assert (out / "new" / restored["allowlist"][0]).read_text() == "bank.example\n"
    assert restored["blacklist"][0]["enabled"] is False


def test_force_keeps_a_backup_that_may_have_the_last_copy_of_a_file(relay, backup, out):
    backup(out / "nightly.zip")
    whole = (out / "nightly.zip").read_bytes()
    relay.table.unlink()
    assert str(relay.table) in backup(out / "nightly.zip", "--force", code=1)
    assert (out / "nightly.zip").read_bytes() == whole
    backup(out / "partial.zip")
    assert "lacks the table" in backup(out / "partial.zip", "--force")
