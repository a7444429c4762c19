"""The ways to start the relay: as twistd's plugin, from a .tac file, or on its own."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from twisted.application import service
from twisted.logger import globalLogBeginner
from twisted.python import usage
from twisted.scripts import twistd as twistd_script

from dnsrelay.config.flags import Flags, parse_flags
from dnsrelay.daemon.process import install_reactor
from dnsrelay.daemon.service import Daemon
from dnsrelay.errors import UserError


@contextmanager
def _exit_on_mistakes() -> Iterator[None]:
    # twistd would print all of its help for a UsageError, and a traceback for anything else.
    try:
        yield
    except UserError as error:
        raise SystemExit(f"dnsrelay: {error}") from None


class Options(usage.Options):
    """The options of `twistd dnsrelay`, which are the flags of `dnsrelay run`."""

    flags: Flags = {}

    def parseOptions(self, options: Sequence[str] | None = None) -> None:
        with _exit_on_mistakes():
            self.flags = parse_flags(options or [], "twistd dnsrelay")
        twistd = self.parent
        if twistd and twistd.get("nodaemon") and twistd.get("pidfile") == "twistd.pid":
            # A pid file is not needed in the foreground, and writing it fails in a shared or
            # read-only folder.
            if not any(word.startswith("--pidfile") for word in sys.argv):
                twistd["pidfile"] = ""


def makeService(options: Options) -> Daemon:
    with _exit_on_mistakes():
        return _relay(options.flags, options.parent or {})


class _TwistdOptions(twistd_script.ServerOptions):  # type: ignore[name-defined,misc]
    """Parses twistd's options a second time, because twistd does not pass them to a .tac file."""

    def opt_reactor(self, shortName: str) -> None:
        """Do nothing, because twistd has already installed the reactor."""

    opt_r = opt_reactor


def makeApplication(config: str | None = None) -> Any:
    """Return the application for a .tac file.

    Without `config`, the settings come from dnsrelay.toml in the working folder, if it exists.
    """
    twistd = _TwistdOptions()
    with suppress(usage.UsageError):
        twistd.parseOptions(sys.argv[1:] or ["--no_save"])
    application = service.Application("dnsrelay")
    with _exit_on_mistakes():
        relay = _relay({"config": config} if config else {}, twistd if twistd["python"] else {})
    relay.setServiceParent(application)
    return application


def _relay(flags: Flags, twistd: Mapping[str, Any]) -> Daemon:
    from twisted.internet import reactor

    return Daemon(reactor, flags, twistd)


def run(flags: Flags, signals: bool = True) -> None:
    """Run until stopped, without twistd. Raises UserError if the relay cannot start."""
    install_reactor()
    from twisted.internet import reactor

    relay = _relay(flags, {})
    globalLogBeginner.beginLoggingTo([relay.main_log] if relay.main_log else [])
    relay.startService()
    installed: Any = reactor
    installed.addSystemEventTrigger("before", "shutdown", relay.stopService)
    installed.run(installSignalHandlers=signals)
