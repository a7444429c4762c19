import pytest

from support.process import run


@pytest.fixture
def imported(relays, tmp_path):
    """Imports a file and starts the result. The relay's `said` is the command's output."""

    def imported(source):
        folder = tmp_path / "new"
        done = run("import", source, "--into", folder)
        assert done.returncode == 0, done.stderr
        config = folder / "dnsrelay.toml"
        relay = relays("--config", config, "--interface", "127.0.0.1", default_upstream=False)
        relay.said, relay.settings = done.stdout, config.read_text(encoding="utf-8")
        relay.written = b"".join(path.read_bytes() for path in folder.glob("*.*"))
        return relay

    return imported
