"""The ways to name a list."""

import re
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from dnsrelay.config.load import load_settings
from dnsrelay.errors import UserError
from dnsrelay.lists.sources import catalog
from dnsrelay.lists.sources.spec import ListSpec, labels


@pytest.fixture
def load(write):
    return lambda value: load_settings({}, write("dnsrelay.toml", f"blacklist = {value}").parent)


def test_a_list_as_a_table(load, tmp_path):
    first, second = load(
        '[{ source = "a", exact = true, name = "TVs" }, "catalog:youtube"]'
    ).blacklist
    assert first == ListSpec(tmp_path / "a", True, "TVs")
    assert (second.label, second.exact) == ("catalog:youtube", False)


@pytest.mark.parametrize(
    "value, complaint",
    [
        ('{ source = "a", exakt = true }', "did you mean exact"),
        ("{ exact = true }", "write a list as"),
        ('"catalog:hagezi-lite"', "did you mean hagezi-light"),
        ('"https://user:s3cret@a.org:x/"', "must begin with http"),
    ],
)
def test_mistakes(load, value, complaint):
    with pytest.raises(UserError, match=complaint) as raised:
        load(value)
    assert "s3cret" not in str(raised.value)


def test_labels_hold_no_key_and_differ():
    urls = [
        "https://u:KEY@a.org/x",
        "https://v:KEY@a.org/x",
        "https://a.org/KEY",
        "https://a.org/?KEY",
    ]
    urls.append("https://raw.githubusercontent.com/a/b?token=KEY")
    specs = [*map(ListSpec, urls), ListSpec(Path("t")), ListSpec(Path("t"), exact=True)]
    found = list(labels(specs, taken=["t"]).values())
    assert len({*found, "t"}) == len(specs) + 1 and "KEY" not in "".join(found)


def test_the_catalogue_is_documented():
    page = (Path(__file__).parents[2] / "docs/catalog.md").read_text(encoding="utf-8")
    rows = [row.split("|")[1:4] for row in page.splitlines() if row.startswith("| `")]
    owners = {name: row[2].strip() for row in rows for name in re.findall("`(.*?)`", row[0])}
    assert owners.keys() == {*catalog.LISTS, catalog.EVERYTHING}
    for name, (url, _) in catalog.LISTS.items():
        assert owners[name] == "built in" if url in catalog.BUILT_IN else f"/{owners[name]}/" in url
        assert all(urlsplit(mirror).hostname in page for mirror in catalog.mirrors(url))
    assert catalog.ABOUT.keys() == catalog.LISTS.keys()


def test_mirrors_offer_the_same_file_over_https_at_other_hosts():
    for url, _ in catalog.LISTS.values():
        mirrors = list(map(urlsplit, catalog.mirrors(url)))
        assert len(mirrors) > 1 or "/hagezi/" not in url
        for mirror in mirrors:
            assert mirror.scheme == "https" and mirror.hostname not in url
            assert Path(mirror.path).name == Path(url).name
    assert catalog.mirrors("https://example.org/adblock/pro.txt") == []


def test_the_facebook_list_leaves_whatsapp_and_instagram(relays):
    relay = relays("--blacklist", "catalog:facebook")
    assert relay.blocks("www.facebook.com") and relay.blocks("messenger.com")
    assert not any(map(relay.blocks, ["g.whatsapp.net", "www.instagram.com", "a.fbcdn.net"]))
    previewed = relay.api("preview", "POST", url="catalog:facebook")
    assert previewed["rules"] == relay.api("status")["lists"][0]["rules"]


def test_everything_blocks_all_that_is_not_allowed(relays, write):
    relay = relays("--blacklist", "catalog:everything", "--allowlist", write("a", "school.org"))
    assert [relay.blocks(name) for name in ("a.org", "www.school.org", "localhost")] == [1, 0, 0]
