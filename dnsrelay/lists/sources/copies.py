"""A subscription's files in the state folder.

The .list file holds the last good copy. The small .check file holds the result of later fetches, so
that an unchanged list is not written again. File access blocks, but gives up if the disk hangs.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dnsrelay.lists.compiling.indexstore import file_name
from dnsrelay.lists.sources.downloads import HeldBack
from dnsrelay.storage import files, hangs

_LIST_VERSION = 1
_CHECK_VERSION = 1
_PEAK_SECONDS = 7 * 86400


class Copy(NamedTuple):
    """Facts about the last good copy of a list. They are known even if it cannot be compiled."""

    url: str  # the list's URL or a mirror's; the validators apply only to this URL
    validators: dict[str, str]
    time: float
    rules: int
    size: int
    peak: tuple[int, float] | None = None  # how many rules the list had until it shrank, and when

    def _recent_peak(self, now: float) -> tuple[int, float]:
        return self.peak if self.peak and now - self.peak[1] < _PEAK_SECONDS else (self.rules, now)

    def most_rules(self, now: float) -> int:
        """The highest rule count in the last week. Comparing with it catches gradual losses."""
        return self._recent_peak(now)[0]

    def after(self, earlier: "Copy") -> "Copy":
        peak = earlier._recent_peak(self.time)
        return self._replace(peak=peak) if peak[0] > self.rules else self


class CopyFiles:
    """Reads and writes one subscription's files. Its URL may hold a key, so it is never stored."""

    def __init__(self, folder: Path, url: str) -> None:
        self._url = url
        self._list = folder / f"{file_name(url)}.list"
        self._check = self._list.with_suffix(".check")

    def read(self) -> tuple[Copy, bytes] | None:
        """Raises HungError if the disk hangs. `read_check` does too."""
        stored = files.read_unless_hung(self._list, "list", _LIST_VERSION)
        if stored is None:
            return None
        header, data = stored
        # Releases before 0.3 stored neither a mirror nor a count of rules.
        url, rules = header.get("mirror") or self._url, header.get("rules", data.count(b"\n"))
        peak = tuple(header["peak"]) if header.get("peak") else None
        return Copy(url, header["validators"], header["time"], rules, len(data), peak), data

    def write(self, copy: Copy, data: bytes) -> bool:
        header: files.Header = {
            "validators": copy.validators,
            "time": copy.time,
            "rules": copy.rules,
        }
        header |= {"peak": copy.peak, **self._mirror(copy)}
        if not files.write_unless_hung(self._list, "list", _LIST_VERSION, header, data):
            return False
        with suppress(OSError, hangs.HungError):
            hangs.call(self._check.parent, self._check.unlink)
        return True

    def read_check(self, copy: Copy) -> tuple[float | None, HeldBack | None]:
        """Return when the copy was last known to be current, and any held-back download."""
        stored = files.read_unless_hung(self._check, "check", _CHECK_VERSION)
        if stored is None or stored[0]["copy"] != copy.time:
            return copy.time, None
        header, data = stored
        held = header["held"] and HeldBack(data, header["mirror"] or self._url, *header["held"])
        return header["updated"], held

    def write_check(self, copy: Copy, updated: float | None, held: HeldBack | None) -> None:
        header: files.Header = {"copy": copy.time, "updated": updated, "held": None}
        if held:
            header["held"] = [held.validators, held.rules, held.is_error_page]
            header["held"] += [held.since, held.rules_at_first]
            header |= self._mirror(held)
        data = held.data if held else b""
        files.write_unless_hung(self._check, "check", _CHECK_VERSION, header, data)

    def _mirror(self, download: Copy | HeldBack) -> files.Header:
        return {"mirror": "" if download.url == self._url else download.url}
