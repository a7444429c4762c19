from dnsrelay.config.load import load_settings
from support.process import run


def test_it_serves_this_machine_alone_unless_told(tmp_path):
    assert "127.0.0.1" in run("init", cwd=tmp_path).stdout
    settings = load_settings({}, tmp_path)
    assert (settings.interface, settings.web) == ((), None)
    assert [spec.name for spec in settings.blacklist] == ["catalog:hagezi-light"]
    assert settings.hosts == (tmp_path / "dnsrelay.txt",) and settings.hosts[0].exists()


def test_it_overwrites_nothing(tmp_path, write):
    table = write("dnsrelay.txt", "mine")
    assert run("init", "--home", cwd=tmp_path).returncode == 0
    assert load_settings({}, tmp_path).web == ("0.0.0.0", 8053) and table.read_text() == "mine"
    settings = write("dnsrelay.toml", "# mine")
    table.unlink()
    again = run("init", cwd=tmp_path)
    assert again.returncode == 1 and "is there already" in again.stderr
    assert settings.read_text() == "# mine" and not table.exists()
