"""The relay's log. Text goes in as a value, never as a format."""

from twisted.logger import Logger

logger = Logger(namespace="dnsrelay")


def info(text: str) -> None:
    logger.info("{text}", text=text)


def warn(text: str) -> None:
    logger.warn("{text}", text=text)
