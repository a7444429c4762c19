"""The whole relay as a Twisted service."""

import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred, maybeDeferred, succeed
from twisted.internet.task import deferLater
from twisted.python.failure import Failure

from dnsrelay import limits, log
from dnsrelay.config.derived import port_settings
from dnsrelay.config.flags import Flags
from dnsrelay.config.keywords import as_flags
from dnsrelay.config.load import load_settings
from dnsrelay.config.settings import Settings
from dnsrelay.errors import UserError
from dnsrelay.history.journal import JournalEntry, QueryEvent
from dnsrelay.lists.sources import catalog
from dnsrelay.management import Management
from dnsrelay.platform.twistduser import twistds_user
from dnsrelay.relay import Extensions, Relay
from dnsrelay.reloading import load_certificate
from dnsrelay.resolvers.resolverchain import ResolverChain
from dnsrelay.roaming import network_follower
from dnsrelay.server.certificate import Certificate
from dnsrelay.server.factory import RelayFactory
from dnsrelay.server.ports import Ports
from dnsrelay.storage.folder import StateFolder
from dnsrelay.storage.userfiles import UnreadableError
from dnsrelay.web.service import bind_web

__all__ = ["QueryEvent", "RelayService"]

# Twisted needs one reactor turn to end an aborted connection, and another for TLS.
_TURNS_TO_CLOSE = 3


class RelayService(Service):
    """The whole relay, as an `IService` for a program's own `Application` or for a test.

    It reads no file, keeps no state and serves no dashboard unless the settings say so. It installs
    no signal handler, takes over no log, and leaves nothing in the reactor once it has stopped.

    The constructor binds the ports and reads the files. Mistakes therefore fail early, and twistd
    has not dropped root yet. `stopService` releases the ports, even if the service never started.

    Args:
        resolvers: The program's own resolvers. They are asked after the blacklists and the table,
            and before the cache.
        factory: A subclass of `RelayFactory`, or a function that makes one. It is called once,
            with the keyword argument `clients`.
        reactor: The installed reactor, which is also the default.
        settings: The keys of the settings file, with `_` in place of `-`. With `port=0`, the relay
            picks a free port.

    Attributes:
        resolver: A `ResolverChain` that answers the program's own lookups as the relay does.
        port: The port for UDP and TCP.

    Raises:
        TypeError: If a setting is unknown, or any argument is of the wrong kind.
        ValueError: If a setting has a bad value.
        OSError: If a port cannot be bound, or a file cannot be read.
    """

    resolver: ResolverChain
    port: int = 0
    _application: Any = None

    def __init__(
        self,
        *,
        resolvers: Iterable[Any] = (),
        factory: Callable[..., RelayFactory] = RelayFactory,
        reactor: Any = None,
        **settings: Any,
    ) -> None:
        self._set_up(as_flags(settings), ResolverChain(resolvers), factory, reactor)

    def _set_up(
        self, flags: Flags, own: ResolverChain, factory: Callable[..., RelayFactory], reactor: Any
    ) -> None:
        if reactor is None:
            import twisted.internet.reactor

            reactor = twisted.internet.reactor
        limits.adapt_to_reactor(reactor)
        self._reactor, self._flags, self._folder = reactor, flags, Path.cwd()
        self._observers: list[Callable[[QueryEvent], object]] = []
        self._stopping: Deferred[None] | None = None
        chain = ResolverChain([])
        self._extensions = Extensions(chain, _make_factory(factory, chain), own)
        self.resolver = ResolverChain([chain])
        self._open()

    # The daemon overrides the next four methods.

    def _read_settings(self, content: bytes | None) -> Settings:
        return load_settings(self._flags, self._folder, content, embedded=True)

    def _state_folder(self, settings: Settings, cleanup: ExitStack) -> StateFolder | None:
        if settings.state_dir is None and not _needs_files(settings):
            return None
        temporary = tempfile.TemporaryDirectory
        path = settings.state_dir or cleanup.enter_context(temporary("", "dnsrelay-", None, True))
        state = StateFolder(Path(path))
        state.create(None, None)
        return state

    def _unprivileged(self) -> AbstractContextManager[None]:
        return nullcontext()

    def _failing_with(self, kind: type[Exception]) -> AbstractContextManager[None]:
        return _as_builtin_error(kind)

    def _open(self) -> None:
        with self._failing_with(ValueError):
            settings = self._read_settings(None)
        with self._failing_with(OSError), ExitStack() as cleanup:
            ports = Ports(port_settings(settings)._replace(port=settings.port or self.port))
            cleanup.callback(ports.close)
            certificate = Certificate()
            load_certificate(certificate, settings)
            if web := bind_web(settings.web):
                cleanup.enter_context(web)
            state = self._state_folder(settings, cleanup)
            with self._unprivileged():
                if state:
                    state.lock()
                    cleanup.callback(state.unlock)
                folder = state.path if state else None
                relay = Relay(self._reactor, settings, ports, certificate, folder, self._extensions)
            relay.addService(network_follower(relay))
            if state:
                flags, read = self._flags, self._read_settings
                self._management = Management(relay, state.path, web, flags, read)
                relay.addService(self._management)
            relay.journal.readers.append(self._notify)
            relay.journal.is_urgent = bool(self._observers)
            self._relay, self._opened_state, self.port = relay, state, ports.port
            self._cleanup: ExitStack | None = cleanup.pop_all()

    def observe(self, callback: Callable[[QueryEvent], object]) -> None:
        """Register a function to call for each client's query, soon after the query is answered.

        Lookups through `resolver` have no client, and make no event.

        Args:
            callback: It gets a `QueryEvent`, and may be `async`. If it fails, that is logged.

        Raises:
            TypeError: If it cannot be called.
        """
        if not callable(callback):
            raise TypeError(f"observe takes a function, not {callback!r:.80}")
        self._observers.append(callback)
        self._relay.journal.is_urgent = True

    def _notify(self, entries: list[JournalEntry]) -> None:
        for callback in self._observers:
            for client, event in entries:
                maybeDeferred(callback, QueryEvent.of(client, event)).addErrback(_observer_failed)

    def setServiceParent(self, parent: Any) -> None:
        """Add it to an `Application` or a `MultiService`, which then starts and stops it.

        Args:
            parent: That application or service.
        """
        super().setServiceParent(parent)
        self._application = parent

    def privilegedStartService(self) -> None:
        """Make twistd's target user the owner of the state folder. twistd calls this."""
        if self._opened_state and self._cleanup:
            self._opened_state.create(*twistds_user(self._application))

    def startService(self) -> None:
        """Begin to answer. After a stop, it first binds the same ports and reads the files again.

        Raises:
            RuntimeError: If it is still stopping.
            OSError, ValueError: After a stop, as for the constructor.
        """
        if self._stopping is not None:
            raise RuntimeError("the relay is still stopping. Wait for the Deferred of stopService.")
        if not self.running:
            if self._cleanup is None:
                self._open()
            super().startService()
            self._relay.startService()

    def stopService(self) -> Deferred[None]:
        """Finish the queries in flight, for up to 5 seconds, and close everything.

        Returns:
            A Deferred that fires when it has stopped.
        """
        if self.running:
            super().stopService()
            self._stopping = Deferred.fromCoroutine(self._stop())
        if self._stopping is None:
            was_open = self._cleanup is not None
            self._close()  # lookups through `resolver` may have made connections
            if was_open and getattr(self._reactor, "running", False):
                return Deferred.fromCoroutine(self._let_connections_end())
            return succeed(None)
        stopped: Deferred[None] = Deferred()  # one for each caller
        self._stopping.chainDeferred(stopped)
        return stopped

    async def _stop(self) -> None:
        try:
            await self._relay.stopService()
            await self._let_connections_end()
        finally:
            self._stopping = None
            self._close()

    async def _let_connections_end(self) -> None:
        for _ in range(_TURNS_TO_CLOSE):
            await deferLater(self._reactor, 0)

    def _close(self) -> None:
        if self._cleanup is not None:
            self._relay.upstreams.forwarder.close()
            self._cleanup.close()
            self._cleanup = None


def _observer_failed(failure: Failure) -> None:
    log.logger.failure("An observer of queries has failed", failure)


def _make_factory(make: Callable[..., RelayFactory], chain: ResolverChain) -> RelayFactory:
    factory = make(clients=[chain]) if callable(make) else None
    if not isinstance(factory, RelayFactory):
        raise TypeError(f"factory must be a subclass of RelayFactory, not {make!r:.80}")
    factory.noisy = False
    return factory


def _needs_files(settings: Settings) -> bool:
    """Whether some part needs a folder to work in, even though nothing is to be kept."""
    sources = [spec.source for spec in settings.sources.lists]
    subscribes = any(isinstance(one, str) and one not in catalog.BUILT_IN for one in sources)
    return bool(subscribes or settings.web != "off" or settings.redis or settings.history_days)


@contextmanager
def _as_builtin_error(kind: type[Exception]) -> Iterator[None]:
    """Raise a built-in exception, whose message names keyword arguments in place of flags."""
    try:
        yield
    except UserError as error:
        message = re.sub(r"(?<!\S)--(\w[\w-]*)", lambda flag: flag[1].replace("-", "_"), str(error))
        raise (OSError if isinstance(error, UnreadableError) else kind)(message) from None
