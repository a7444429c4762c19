"""The relay's log. Text is passed to the logger as a value, never as a format string."""

from collections.abc import Iterable

from twisted.logger import Logger

from dnsrelay.errors import WarningLine

logger = Logger(namespace="dnsrelay")


def info(text: str) -> None:
    logger.info("{text}", text=text)


def warn(text: str) -> None:
    """Log a fault that the relay works around."""
    logger.warn("{text}", text=text)


def error(text: str) -> None:
    """Log that the relay is not doing something that it was asked to do."""
    logger.error("{text}", text=text)


def report(lines: Iterable[str]) -> None:
    for line in lines:
        (warn if isinstance(line, WarningLine) else info)(str(line))
