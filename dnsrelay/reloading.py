"""Applying new settings while the relay runs. Everything is prepared before anything changes."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress

from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.config.editor import keeping_lost_table
from dnsrelay.config.settings import Settings, applicable_now
from dnsrelay.errors import UserError, WarningLine
from dnsrelay.platform import system
from dnsrelay.problems import Problem, ProblemKind, Problems, split_error
from dnsrelay.relay import Relay
from dnsrelay.server.certificate import Certificate

# Takes the content of the settings file, or None to read the file. It blocks, and may raise
# UserError.
ReadSettings = Callable[[bytes | None], Settings]


def load_certificate(certificate: Certificate, settings: Settings) -> None:
    if settings.cert and (settings.tls_port or settings.https_port):
        certificate.load(settings.cert, settings.key or settings.cert)


class Reloader:
    """Applies reloads and edits of the settings, and reports those that fail or need a restart."""

    def __init__(self, relay: Relay, read_settings: ReadSettings) -> None:
        self.on_applied: Callable[[], None] = lambda: None
        self.while_reloading: Callable[[], AbstractContextManager[None]] = nullcontext
        self._relay = relay
        self._read_settings = read_settings
        self._failure = Problems()
        self._need_restart: list[Problem] = []

    def problems(self) -> list[Problem]:
        return [*self._failure, *self._need_restart]

    async def reload(self) -> list[str]:
        """Read the settings, tables and lists again. Return the lines that were logged."""
        async with self._relay.reconfiguring:
            try:
                with self.while_reloading():
                    (await self._prepare())()
                    await self._reload_certificate()
            except UserError as error:
                self._report_failure(error)
                raise
            await deferToThread(system.release_memory)  # the old rules are released only now
        lines = ["Reloaded", *self._relay.describe(), *map(WarningLine, self._need_restart)]
        log.report(lines)
        return lines

    def _report_failure(self, error: UserError) -> None:
        cause, cure = split_error(f"Not reloaded: {error}", "Correct that.")
        effect = "The old settings stay in use, and the relay may not start with the new ones."
        cure += " Then run: dnsrelay reload"
        self._failure.replace([])  # so that each attempt is logged
        self._failure.report(
            Problem(ProblemKind.SETTINGS, "reload", cause, effect, cure, severe=True)
        )

    async def prepare_edit(self, content: bytes) -> Callable[[], None]:
        """Prepare an edit, and return a function that applies it. The Editor must hold the lock."""
        relay = self._relay
        before, apply_settings = relay.settings, await self._prepare(content)

        def apply() -> None:
            apply_settings()
            log.report([*relay.policy.sources.lines, *map(WarningLine, self._need_restart)])
            relay.policy.poll()  # this starts fetching a new list immediately
            if (before.cert, before.key) != (relay.settings.cert, relay.settings.key):
                Deferred.fromCoroutine(self._reload_certificate())

        return apply

    async def _prepare(self, content: bytes | None = None) -> Callable[[], None]:
        relay = self._relay
        wanted = await deferToThread(self._read_settings, content)
        wanted = await deferToThread(keeping_lost_table, wanted, relay.settings)
        settings, need_restart = applicable_now(wanted, relay.settings)
        setup = await deferToThread(relay.prepare, settings, relay.prepared, content is not None)

        def apply() -> None:
            self._need_restart = need_restart
            self._failure.replace([])
            relay.apply(setup)
            self.on_applied()

        return apply

    async def _reload_certificate(self) -> None:
        # The listeners report a failure as a problem. It must not stop the reload, because the key
        # may be readable only by root.
        with suppress(UserError):
            await deferToThread(load_certificate, self._relay.certificate, self._relay.settings)
