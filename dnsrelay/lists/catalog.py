"""Well-known lists by name, for `catalog:NAME`. docs/catalog.md describes each."""

from typing import NamedTuple

PREFIX = "catalog:"
EVERYTHING = "everything"  # which is built in

_GITHUB = "https://raw.githubusercontent.com"
_HAGEZI = f"{_GITHUB}/hagezi/dns-blocklists/main/adblock"
_BLOCK_LIST_PROJECT = f"{_GITHUB}/blocklistproject/Lists/master/adguard"
_NEXTDNS = f"{_GITHUB}/nextdns/services/main/services"


class Published(NamedTuple):
    url: str
    exact: bool = False  # known, not guessed: a list for a service names www beside its parent


LISTS = {
    "hagezi-light": Published(f"{_HAGEZI}/light.txt"),
    "hagezi-normal": Published(f"{_HAGEZI}/multi.txt"),
    "hagezi-pro": Published(f"{_HAGEZI}/pro.txt"),
    "hagezi-ultimate": Published(f"{_HAGEZI}/ultimate.txt"),
    "stevenblack": Published(f"{_GITHUB}/StevenBlack/hosts/master/hosts"),
    "adaway": Published(f"{_GITHUB}/AdAway/adaway.github.io/master/hosts.txt"),
    "smart-tv": Published(f"{_GITHUB}/Perflyst/PiHoleBlocklist/master/SmartTV.txt", exact=True),
    "malware": Published(f"{_HAGEZI}/tif.medium.txt"),
    "scams": Published(f"{_HAGEZI}/fake.txt"),
    "adult": Published(f"{_HAGEZI}/nsfw.txt"),
    "gambling": Published(f"{_HAGEZI}/gambling.medium.txt"),
    "piracy": Published(f"{_HAGEZI}/anti.piracy.txt"),
    "bypass": Published(f"{_HAGEZI}/doh-vpn-proxy-bypass.txt"),
    "social": Published(f"{_HAGEZI}/social.txt"),
    "facebook": Published(f"{_BLOCK_LIST_PROJECT}/facebook-ags.txt"),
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
    "hagezi-normal": "ads and trackers",
    "hagezi-pro": "ads and trackers, strictly",
    "hagezi-ultimate": "ads and trackers, at the cost of some sites",
    "stevenblack": "ads and malware",
    "adaway": "ads in mobile apps",
    "smart-tv": "televisions' tracking",
    "malware": "malware and phishing",
    "scams": "fake shops",
    "adult": "adult sites",
    "gambling": "gambling sites",
    "piracy": "piracy sites",
    "bypass": "ways round the relay",
    "social": "social networks",
}
ABOUT |= {service: "that service" for service in LISTS if service not in ABOUT}
