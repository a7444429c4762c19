"""One line of the log for each query."""

from collections.abc import Callable

from dnsrelay import limits, log
from dnsrelay.history.journal import AnswerEvent, JournalEntry, QueryEvent
from dnsrelay.identity import Identity
from dnsrelay.wire import codes, show
from dnsrelay.wire.reply import Outcome


class QueryLog:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.quiet = False
        self.debug = 0
        # A log event costs several times as much as an answer, so the daemon's own log gets many
        # lines in one event. Any other observer gets one event per query, with fields.
        self.may_join_lines: Callable[[], bool] = lambda: False
        self._clock = clock
        self._second_began = float("-inf")
        self._room = 0
        self._left_out = 0

    def __call__(self, entries: list[JournalEntry]) -> None:
        if self._clock() - self._second_began >= 1:
            if self._left_out:
                log.info(f"{self._left_out:,} more queries in that second are not shown")
            self._second_began = self._clock()
            self._room, self._left_out = limits.LOG_LINES_PER_SECOND, 0
        if self.quiet:
            return
        shown = entries[: self._room]
        self._room -= len(shown)
        self._left_out += len(entries) - len(shown)
        lines = [self._line(client, event) for client, event in shown]
        if lines and self.may_join_lines():
            return log.logger.info("{text}", text="\n".join(lines), lines=lines)
        for line, (client, event) in zip(lines, shown, strict=True):
            fields = QueryEvent.of(client, event)._asdict()
            log.logger.info("{text}", text=line, device=client.name, **fields)

    def _line(self, client: Identity, event: AnswerEvent) -> str:
        name, rdtype = event.name or ".", codes.type_name(event.type)
        answer = f"{event.outcome!s} {event.detail}"
        milliseconds = f"{event.seconds * 1000:.1f}" if event.seconds else "0.0"
        line = f"{client.address} {name} {rdtype} {answer} {milliseconds} ms"
        device = f" device={client.name}" if client.name else ""
        if event.exchange is None:
            return line + device
        query, reply, response = event.exchange
        line += f" id={int.from_bytes(query[:2])}"
        if reply.outcome is Outcome.RELAYED:
            line += f" upstream={reply.reason} upstream-id={int.from_bytes(reply.wire[:2])}"
        elif reply.outcome is Outcome.LOCAL:
            line += f" from={reply.reason}"
        lines = [line + device, *show.record_lines(response)]
        if self.debug > 1:
            lines += [*show.dump("query", query), *show.dump("reply", response)]
        return "\n".join(lines)
