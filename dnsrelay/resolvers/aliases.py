"""The stage that follows a CNAME to the stage or upstream that has its target."""

from collections.abc import Sequence

from twisted.internet.defer import Deferred
from twisted.names import error
from twisted.python.failure import Failure

from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.wire import aliases, codes, names
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

MAX_LOOKUPS = 8  # the most alias targets that are looked up for one query


class AliasResolver(Stage):
    """Follows CNAMEs.

    It comes before the cache, so each part of a chain is cached under its own name.
    """

    def __init__(self, later_stages: Sequence[Stage]) -> None:
        super().__init__()
        self._later_stages = later_stages

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        if request.type in aliases.UNFOLLOWED_TYPES:
            return rest(request)
        request.follows_aliases = True
        return rest(request).addCallback(self._follow, request, rest, MAX_LOOKUPS)

    def _follow(
        self, reply: Reply, request: Request, rest: Resolve, lookups_left: int
    ) -> Reply | Deferred[Reply]:
        path = reply.may_have_aliases() and self._path_to_follow(reply, request)
        if not path:
            return reply
        if not lookups_left:
            reason = "its aliases go on for too long, or in a circle"
            return Reply.failure(request, reason, codes.EDE_OTHER)
        first, onward = aliases.aliases_only(reply, path), request.for_name(path[-1])
        if first.outcome is Outcome.FAILED:  # the aliases are valid, and only their target failed
            first.outcome, first.error = Outcome.RELAYED, b""

        def join(second: Reply) -> Reply:
            if second.outcome is Outcome.REFUSED:  # no resolver has it
                return reply
            if second.outcome in (Outcome.FAILED, Outcome.BLOCKED):
                whole = Reply.build(request, second.outcome, second.reason, second.rcode)
                whole.error, whole.broken_zone = second.error, second.broken_zone
                return whole
            return aliases.joined(request, first, second)

        def not_found(failure: Failure) -> Reply:
            failure.trap(error.DomainError)
            return reply

        following = rest(onward).addCallback(self._follow, onward, rest, lookups_left - 1)
        return following.addCallbacks(join, not_found)

    def _path_to_follow(self, reply: Reply, request: Request) -> list[bytes]:
        """Return the names from the query's name to the first name that needs a new lookup.

        The list is empty if no lookup is needed.
        """
        answer = reply.answer()
        if not answer.aliases:
            return []
        elsewhere = {
            names.to_wire(target)
            for target in answer.aliases
            for stage in self._later_stages
            if stage.handles_alias_target(request.name, target)
        }
        if not elsewhere and reply.type_at(reply.answer_count - 1) == request.type:
            return []  # the usual case
        path, is_answered = aliases.destination(reply, request)
        if path is None:
            # The aliases form a loop. An upstream's loop is passed on to the client. A loop in the
            # table is followed until MAX_LOOKUPS makes the query fail.
            return [request.owner.lower()] * 2 if reply.outcome is Outcome.LOCAL else []
        for length, name in enumerate(path[1:], 2):
            if name in elsewhere:
                return path[:length]
        if is_answered or len(path) == 1 or aliases.is_denied(reply, path[-1]):
            return []
        is_internal = any(stage.is_internal(request.name) for stage in self._later_stages)
        return path if is_internal or not aliases.is_from_resolver(reply) else []
