"""What setup.cfg and the Dockerfile promise on systems where the tests do not run."""

import configparser
import json
import re
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from dnsrelay.config.flags import parse_flags
from dnsrelay.config.load import load_settings
from dnsrelay.errors import UserError

PROJECT = Path(__file__).parent.parent


@pytest.mark.parametrize(
    "system, machine, allowed",
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_only_intel_macs_keep_to_an_older_cryptography(system, machine, allowed):
    config = configparser.ConfigParser()
    config.read(PROJECT / "setup.cfg")
    versions = ["48.0.1", "49.0.0"]
    for one in map(Requirement, config["options"]["install_requires"].strip().splitlines()):
        place = {"sys_platform": system, "platform_machine": machine}
        if one.name == "cryptography" and (not one.marker or one.marker.evaluate(place)):
            versions = list(one.specifier.filter(versions))
    assert versions == (["48.0.1", "49.0.0"] if allowed else ["48.0.1"])


@pytest.fixture
def image_interfaces(monkeypatch, tmp_path):
    """Where the relay listens, with the Dockerfile's environment and arguments."""
    text = (PROJECT / "Dockerfile").read_text()
    monkeypatch.setenv(*re.search(r'^ENV (DNSRELAY_\w+)="(.*)"', text, re.M).groups())
    lines = re.findall("^(?:ENTRYPOINT|CMD) (.*)", text, re.M)
    _, _, *given = [word for line in lines for word in json.loads(line)]
    return lambda *more: load_settings(parse_flags([*given, *more], "run"), tmp_path).interface


def test_the_image_listens_everywhere_unless_told_otherwise(image_interfaces, write):
    assert image_interfaces() == image_interfaces("--quiet") == ("0.0.0.0", "::")
    write("dnsrelay.toml", 'interface = ["192.168.1.2"]')
    assert image_interfaces() == ("192.168.1.2",)
    assert image_interfaces("--interface", "10.0.0.2") == ("10.0.0.2",)


def test_a_bad_default_names_its_variable(image_interfaces, monkeypatch):
    monkeypatch.setenv("DNSRELAY_DEFAULT_INTERFACES", "not/an/address")
    with pytest.raises(UserError, match="DNSRELAY_DEFAULT_INTERFACES"):
        image_interfaces()


def test_each_release_has_its_own_build_folder():
    setup = configparser.ConfigParser()
    setup.read(Path(__file__).parent.parent / "setup.cfg", encoding="utf-8")
    assert setup["build"]["build_base"] == f"build/{setup['metadata']['version']}"
