"""Notes for a rule that covers more names, or fewer, than the user may expect."""

from collections.abc import Callable, Iterable

from dnsrelay.lists.sources import catalog

_MAX_HOSTS = 4


def coverage_notes(
    action: str, typed: str, name: str, flags: str, asked: Callable[[str], Iterable[str]]
) -> list[str]:
    """`asked(text)` returns the names in the history that contain the text."""
    from publicsuffixlist import PublicSuffixList  # slow to import

    site = PublicSuffixList(only_icann=True).privatesuffix(name)
    if site is None:
        kind = "an ending that many sites share" if "." in name else "a top-level domain"
        note = (
            f"Careful: {name} is {kind}, "
            f"so this covers all names that end in .{name}, and no others."
        )
        example = f"example.{name}" if "." in name else f"{name}.com"
        return [note, f"For a site, give its whole name: dnsrelay {action} {example}{flags}"]
    site = PublicSuffixList().privatesuffix(name) or name
    means_the_site = "/" in typed or name.startswith("www.")
    if action != "block" or not means_the_site:
        return []
    notes = []
    if site != name:
        others = [host for host in dict.fromkeys(asked(site)) if host.endswith(f".{site}")]
        others = [host for host in others if not f".{host}".endswith(f".{name}")]
        hosts = ", ".join([site, *others[:_MAX_HOSTS]])
        notes.append(f"Still open: {hosts} and the site's other hosts.")
        notes.append(f"To cover them: dnsrelay block {site}{flags}")
    if (service := site.partition(".")[0]) in catalog.LISTS:
        notes.append(f"Its apps use other names too. The list catalog:{service} has those.")
    return notes
