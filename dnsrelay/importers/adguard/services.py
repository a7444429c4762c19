"""AdGuard Home's blocked services, and the schedule on which it does not block them."""

import time

from dnsrelay.config import values
from dnsrelay.importers.node import Node
from dnsrelay.importers.setup import ImportedSetup, ListSetup
from dnsrelay.lists.sources import catalog

_DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_DAY = 24 * 60
# AdGuard Home's file has only the id of each service. These are the services' main domains.
_DOMAINS = {
    "9gag": "9gag.com 9cache.com",
    "discord": "discord.com discord.gg discordapp.com discordapp.net",
    "disneyplus": "disneyplus.com disney-plus.net dssott.com",
    "epic_games": "epicgames.com",
    "facebook": "facebook.com facebook.net fbcdn.net messenger.com",
    "hulu": "hulu.com",
    "instagram": "instagram.com cdninstagram.com",
    "minecraft": "minecraft.net minecraftservices.com mojang.com",
    "netflix": "netflix.com nflxvideo.net nflximg.net nflxso.net",
    "pinterest": "pinterest.com pinimg.com",
    "reddit": "reddit.com redd.it redditmedia.com redditstatic.com",
    "roblox": "roblox.com rbxcdn.com",
    "snapchat": "snapchat.com sc-cdn.net",
    "spotify": "spotify.com scdn.co",
    "steam": "steampowered.com steamcommunity.com steamstatic.com",
    "telegram": "telegram.org t.me",
    "tiktok": "tiktok.com tiktokv.com tiktokcdn.com",
    "tinder": "tinder.com gotinder.com",
    "twitch": "twitch.tv ttvnw.net jtvnw.net",
    "twitter": "twitter.com x.com twimg.com",
    "vimeo": "vimeo.com vimeocdn.com",
    "whatsapp": "whatsapp.com whatsapp.net",
    "youtube": "youtube.com youtu.be googlevideo.com ytimg.com youtubei.googleapis.com",
}


def add_services(setup: ImportedSetup, lists: list[ListSetup], file: str, ids: list[str]) -> None:
    for service in ids:
        for place, domain in enumerate(_DOMAINS.get(service, "").split()):
            # In AdGuard Home, an exception in a filter does not unblock a service.
            setup.add_rule(
                lists, ListSetup(file), f"||{domain}^$important", "" if place else service
            )
        item = f"the blocked service {service}"
        if service in _DOMAINS and service in catalog.LISTS:
            lists.append(ListSetup(catalog.PREFIX + service))
        elif service in _DOMAINS:
            setup.note(item, f"Only its main domains are blocked. Add any others to {file}.")
        else:
            setup.note(item, "It is not blocked. Block its domains with: dnsrelay block NAME")


def blocking_periods(setup: ImportedSetup, pauses: Node) -> list[str] | None:
    """Return the periods of the week outside the pauses, or None if there are no pauses."""
    if not any(_minutes(pauses[day]["end"]) for day in _DAYS):
        return None
    zone = pauses["time_zone"].text
    if zone not in ("", "Local", *time.tzname):
        setup.note(f"the schedule's time zone {zone}", "Its hours now follow this machine's clock.")
    days_by_hours: dict[str, list[str]] = {}
    for day in _DAYS:
        start, end = _minutes(pauses[day]["start"]), _minutes(pauses[day]["end"])
        for first, last in [(0, start), (end, _DAY)] if start < end else [(0, _DAY)]:
            if first < last:
                days_by_hours.setdefault(f"{_clock(first)}-{_clock(last)}", []).append(day)
    return [f"{','.join(days)} {hours}" for hours, days in days_by_hours.items()]


def _minutes(duration: Node) -> int:
    try:
        # A number with no unit means milliseconds.
        seconds = duration.number() // 1000 or values.duration(duration.text)
    except ValueError:
        return 0
    return min(seconds // 60, _DAY)


def _clock(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"
