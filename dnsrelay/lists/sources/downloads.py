"""Checking that a download is a list, and not an error page or other content."""

import re
from dataclasses import dataclass, field

from dnsrelay.errors import UserError
from dnsrelay.lists.compiling.report import Report
from dnsrelay.lists.compiling.text import decode
from dnsrelay.lists.sources.unpack import unpacked
from dnsrelay.net.download import Download

HOLD_SECONDS = 86400
_RULES_OF_A_LONG_LIST = 100
_MAX_RULES_IN_AN_ERROR_PAGE = 50  # lines that only happen to look like names
_MAX_RULES_IN_A_LONG_ERROR_PAGE = 1000  # a page with styles, scripts or a stack trace
HEAD_BYTES = 262144

_HOLDS_A_RULE = re.compile(r"\w\\?\.\w|[|^*]")
_COMMENT_LINE = re.compile(r"^[ \t]*(?:[!#;]|//\s|\[Adblock|payload:\s*$).*", re.MULTILINE)
# Matches a browser filter or a comment after a rule. Both may contain a word such as "error".
_NOT_PROSE = re.compile(r"^(?:\|\||@@|[^\s#]*#[@?$]?#).*|[ \t]#.*", re.MULTILINE)
_HTML_TAG = re.compile(r"<(?:!doctype|/?(?:html|head|body|title|h1|br|div|pre))[\s/>]", re.I)
_HTML_START = re.compile(r"^\s*<(?:!doctype|html)[\s>]", re.IGNORECASE | re.MULTILINE)
_ERROR_WORDS = re.compile(
    r"(?<![\w./|-])(?:error|not found|forbidden|denied|unauthori[sz]ed|unavailable|bad gateway"
    r"|rate.limit(?:ed)?|too many requests|timed out|maintenance|suspended|try again"
    r"|traceback)(?![\w-]|\.\w)",
    re.IGNORECASE,
)
WEB_PAGE = "it is a web page, not a list; is there a login on this network?"
ERROR_PAGE = "the server sent an error page, not a list"


def checked_list(download: Download) -> bytes:
    """Return the list in a download. Raises UserError if it is clearly not a list."""
    data = unpacked(download.body or b"")
    head = _head(data)
    if head.startswith(("<", "{")):
        raise UserError(WEB_PAGE)
    rules = _COMMENT_LINE.sub("", head)
    # A complete download with only comments is a list whose last rule was removed.
    is_emptied = bool(head) and download.known_complete and not rules.strip()
    if not (is_emptied or _HOLDS_A_RULE.search(rules)):
        raise UserError("it has no rules")
    return data


def _head(data: bytes) -> str:
    return decode(data[:HEAD_BYTES]).lstrip("\ufeff \t\r\n")


def refuse_error_page(data: bytes, report: Report) -> None:
    """Raise UserError for an obvious error page only, because the user cannot override this."""
    if _is_web_page(data, report):
        raise UserError(WEB_PAGE)
    if _is_mostly_prose(report):
        text = _COMMENT_LINE.sub("", _head(data)).lstrip()
        if _HTML_START.search(text):
            raise UserError(WEB_PAGE)
        if _ERROR_WORDS.search(_NOT_PROSE.sub("", "\n".join(text.splitlines()[:3]))):
            raise UserError(ERROR_PAGE)


def _is_mostly_prose(report: Report) -> bool:
    if report.rules > _MAX_RULES_IN_A_LONG_ERROR_PAGE:
        return False
    # A doubtful rule is a lone word, such as a heading.
    return report.skipped + report.doubtful >= max(report.rules - report.doubtful, 1)


def _is_web_page(data: bytes, report: Report) -> bool:
    """Whether a download with few rules contains HTML, even after plain text.

    A download with many rules is a real list, even if a page was pasted into it by mistake.
    """
    if report.rules > _MAX_RULES_IN_AN_ERROR_PAGE:
        return False
    return bool(_HTML_TAG.search(_COMMENT_LINE.sub("", _head(data))))


def _is_error_page(data: bytes, report: Report) -> bool:
    if _is_mostly_prose(report) or _is_web_page(data, report):
        return True
    return report.rules <= _MAX_RULES_IN_AN_ERROR_PAGE and bool(_ERROR_WORDS.search(_head(data)))


@dataclass
class HeldBack:
    """A download that lacks most of the rules of the copy in use."""

    data: bytes = field(repr=False)
    url: str
    validators: dict[str, str]
    rules: int
    is_error_page: bool
    since: float  # when the downloads first became this short
    rules_at_first: int  # the number of rules in the download at that time
    accepted: bool = field(default=False, compare=False)  # to accept, set this and refresh the list

    def follow(self, earlier: "HeldBack") -> None:
        """Continue the earlier download's waiting time, if the list is still about as short."""
        fewer, more = sorted([self.rules, earlier.rules_at_first])
        if self.is_error_page == earlier.is_error_page and more <= 2 * fewer:
            self.since = min(earlier.since, self.since)  # the clock may have been set back
            self.rules_at_first = earlier.rules_at_first

    def has_lasted(self, now: float) -> bool:
        return not self.is_error_page and now - self.since >= HOLD_SECONDS


def held_back(
    data: bytes, url: str, download: Download, report: Report, rules_before: int, now: float
) -> HeldBack | None:
    """Return the download as `HeldBack`, or None if it may replace the current list."""
    if 2 * report.rules >= rules_before:
        return None
    is_error_page = _is_error_page(data, report)
    if rules_before < _RULES_OF_A_LONG_LIST and not is_error_page:
        return None
    return HeldBack(data, url, download.validators, report.rules, is_error_page, now, report.rules)
