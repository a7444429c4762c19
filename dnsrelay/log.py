"""The relay's log. Text goes in as a value, never as a format."""

from collections.abc import Iterable

from twisted.logger import Logger

from dnsrelay.errors import WarningLine

logger = Logger(namespace="dnsrelay")


def info(text: str) -> None:
    logger.info("{text}", text=text)


def warn(text: str) -> None:
    """Something is amiss, and the relay makes up for it."""
    logger.warn("{text}", text=text)


def error(text: str) -> None:
    """Something that was asked of the relay is not being done."""
    logger.error("{text}", text=text)


def report(lines: Iterable[str]) -> None:
    for line in lines:
        (warn if isinstance(line, WarningLine) else info)(str(line))
