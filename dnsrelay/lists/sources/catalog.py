"""Well-known lists by name, for `catalog:NAME`. docs/catalog.md describes each."""

from typing import NamedTuple

PREFIX = "catalog:"
EVERYTHING = "everything"

# The rules of the lists that need no download.
BUILT_IN = {
    PREFIX + EVERYTHING: b"/.*/",
    # Published lists for Facebook also name WhatsApp, Instagram, or fbcdn.net, which serves
    # Instagram's pictures too.
    PREFIX + "facebook": (
        b"facebook.com\nfacebook.net\nfb.com\nfb.gg\nfb.me\nfb.watch\nm.me\nmessenger.com\n"
    ),
}
# Notes for the log. Before 0.3, catalog:facebook also blocked WhatsApp and Instagram.
NOTES = {
    PREFIX + "facebook": [
        "catalog:facebook does not block WhatsApp or Instagram. For those too, use catalog:meta"
    ]
}

_GITHUB = "https://raw.githubusercontent.com"
_HAGEZI = f"{_GITHUB}/hagezi/dns-blocklists/main/adblock"
_ADAWAY = f"{_GITHUB}/AdAway/adaway.github.io/master"
_PERFLYST = f"{_GITHUB}/Perflyst/PiHoleBlocklist/master"
_BLOCK_LIST_PROJECT = f"{_GITHUB}/blocklistproject/Lists/master/adguard"
_NEXTDNS = f"{_GITHUB}/nextdns/services/main/services"

# The other places where a publisher offers the same folder. Only those with HTTPS are used.
_MIRRORS = {
    _HAGEZI: [
        "https://gitlab.com/hagezi/mirror/-/raw/main/dns-blocklists/adblock",
        "https://codeberg.org/hagezi/mirror2/raw/branch/main/dns-blocklists/adblock",
        "https://hagezi-mirror.dnsbunker.org/adblock",
        "https://cdn.jsdelivr.net/gh/hagezi/dns-blocklists@latest/adblock",
    ],
    _ADAWAY: ["https://adaway.org"],
    _PERFLYST: ["https://perflyst.github.io/PiHoleBlocklist"],
    _BLOCK_LIST_PROJECT: ["https://blocklistproject.github.io/Lists/adguard"],
}


class Published(NamedTuple):
    """Where a list of the catalogue is published, and how its names match."""

    url: str  # or a key of BUILT_IN
    # This is never guessed. A list that names both a site and its www host would look exact.
    exact: bool = False


LISTS = {
    "hagezi-light": Published(f"{_HAGEZI}/light.txt"),
    "hagezi-normal": Published(f"{_HAGEZI}/multi.txt"),
    "hagezi-pro": Published(f"{_HAGEZI}/pro.txt"),
    "hagezi-ultimate": Published(f"{_HAGEZI}/ultimate.txt"),
    "stevenblack": Published(f"{_GITHUB}/StevenBlack/hosts/master/hosts"),
    "adaway": Published(f"{_ADAWAY}/hosts.txt"),
    "smart-tv": Published(f"{_PERFLYST}/SmartTV.txt", exact=True),
    "malware": Published(f"{_HAGEZI}/tif.medium.txt"),
    "scams": Published(f"{_HAGEZI}/fake.txt"),
    "adult": Published(f"{_HAGEZI}/nsfw.txt"),
    "gambling": Published(f"{_HAGEZI}/gambling.medium.txt"),
    "piracy": Published(f"{_HAGEZI}/anti.piracy.txt"),
    "bypass": Published(f"{_HAGEZI}/doh-vpn-proxy-bypass.txt"),
    "social": Published(f"{_HAGEZI}/social.txt"),
    "facebook": Published(PREFIX + "facebook"),
    "meta": Published(f"{_BLOCK_LIST_PROJECT}/facebook-ags.txt"),
    "instagram": Published(f"{_NEXTDNS}/instagram"),
    "twitter": Published(f"{_NEXTDNS}/twitter"),
    "discord": Published(f"{_NEXTDNS}/discord"),
    "telegram": Published(f"{_NEXTDNS}/telegram"),
    "tiktok": Published(f"{_NEXTDNS}/tiktok"),
    "youtube": Published(f"{_NEXTDNS}/youtube"),
    "hbomax": Published(f"{_NEXTDNS}/hbomax"),
}

ABOUT = {
    "hagezi-light": "ads and trackers, with the least breakage",
    "hagezi-normal": "ads and trackers, and some malware and scams",
    "hagezi-pro": "more ads and trackers, and some malware and scams",
    "hagezi-ultimate": "the most ads and trackers; breaks parts of Facebook, WhatsApp and others",
    "stevenblack": "ads and malware",
    "adaway": "ads in mobile apps",
    "smart-tv": "tracking and ads on televisions; may stop their updates or apps",
    "malware": "malware, phishing and scams",
    "scams": "fake shops, fake streaming sites and cost traps",
    "adult": "adult sites",
    "gambling": "gambling sites",
    "piracy": "piracy sites",
    "bypass": "encrypted DNS, VPNs, Tor and proxies",
    "social": "social networks, but not WhatsApp or Twitch",
    "facebook": "Facebook and Messenger, but not WhatsApp or Instagram",
    "meta": "Facebook, Messenger, WhatsApp and Instagram",
    "instagram": "Instagram",
    "twitter": "X (Twitter), and its t.co links",
    "discord": "Discord",
    "telegram": "Telegram's websites and links; its apps may still connect",
    "tiktok": "TikTok and Douyin",
    "youtube": "YouTube, including YouTube Kids and YouTube Music",
    "hbomax": "HBO Max",
}


def mirrors(url: str) -> list[str]:
    """Return the mirrors of the list at this URL, in the order in which to try them."""
    folder, _, file = url.rpartition("/")
    return [f"{mirror}/{file}" for mirror in _MIRRORS.get(folder, [])]
