"""The stage that blocks queries, by their name or by the aliases and addresses in their answer."""

import time
from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any, Self

from twisted.internet.defer import Deferred, succeed

from dnsrelay.lists.sources.editable import list_from
from dnsrelay.policy.commandrule import Action
from dnsrelay.policy.editable import EditablePolicy, FollowedFiles
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.verdict import Verdict, judge
from dnsrelay.policy.view import CANARY, ActiveList, View
from dnsrelay.resolvers.arguments import domain_name, one_or_many
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.resolvers.blockmode import NXDOMAIN, BlockMode
from dnsrelay.resolvers.safesearch import safe_host
from dnsrelay.upstream.routes import Routes
from dnsrelay.wire.answer import Answer
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

_FROM_UPSTREAM = (Outcome.RELAYED, Outcome.CACHED)
# If these names get a null address, Apple devices keep trying iCloud Private Relay.
_PRIVATE_RELAY = ("mask.icloud.com", "mask-h2.icloud.com")


class BlacklistResolver(Stage):
    """Blocks names, and answers whose aliases or addresses are blocked.

    Make one with `from_files` or `from_lines`. With no arguments, it starts empty.
    """

    def __init__(
        self,
        policy: Callable[[], Policy] | None = None,
        mode: BlockMode = NXDOMAIN,
        may_be_private: Callable[[str], bool] | None = None,
        now: Callable[[], float] = time.time,
    ) -> None:
        # The arguments are for the relay's own chain. If `may_be_private` is set, private addresses
        # are blocked for every name for which it returns False.
        super().__init__()
        if not (policy is None or callable(policy)):
            raise TypeError(
                'use BlacklistResolver.from_lines(["ads.example"]) '
                "or BlacklistResolver.from_files(path)"
            )
        self._policy: Any = policy or EditablePolicy()
        self._mode = mode
        self._now = now
        self._may_be_private = may_be_private

    @classmethod
    def from_files(
        cls, *paths: str | PathLike[str], allow: Iterable[str | PathLike[str]] | PathLike[str] = ()
    ) -> Self:
        """Read lists from files. A thread reads a file again within a second of an edit.

        A line that cannot be used is skipped and logged.

        Args:
            paths: The blacklist files, in any format of `--blacklist`.
            allow: The allowlist files, as for `--allowlist`.

        Raises:
            OSError: If a file cannot be read.
        """
        return cls(EditablePolicy(files=FollowedFiles((), paths, one_or_many(allow))))

    @classmethod
    def from_lines(cls, lines: Iterable[str], *, allow: Iterable[str] = ()) -> Self:
        """Use list lines that the program supplies. A bare name covers its subdomains.

        Args:
            lines: What to block, as in a list file, such as "ads.example" or "||ads.example^".
            allow: What to allow despite `lines`, in the same form.

        Raises:
            ValueError: If a line cannot be used. The message gives its number and the reason.
        """
        lists = [ActiveList(list_from(lines), False), ActiveList(list_from(allow), True)]
        return cls(EditablePolicy(lists=lists))

    def block(self, name: str) -> None:
        """Block a name and its subdomains, from the next query on, whatever the lists say.

        If both `block` and `allow` match, the longer name wins. For the same name, the later call
        wins.

        Args:
            name: A domain name.

        Raises:
            ValueError: If it is not a domain name.
        """
        self._policy.set_rule(Action.BLOCK, domain_name(name))

    def allow(self, name: str) -> None:
        """Allow a name and its subdomains, from the next query on, whatever the lists say.

        Args:
            name: A domain name.

        Raises:
            ValueError: If it is not a domain name.
        """
        self._policy.set_rule(Action.ALLOW, domain_name(name))

    def remove(self, name: str) -> None:
        """Remove every rule for exactly this name, if there are any, from the next query on.

        This covers rules from `block`, `allow` and the lists. No file is changed.
        Patterns, and rules for a parent of the name, still apply.

        Args:
            name: A domain name.

        Raises:
            ValueError: If it is not a domain name.
        """
        self._policy.remove(domain_name(name))

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        view = self._policy().view(request.client)
        verdict = judge(view, request.name, request.type)
        if verdict.blocks:
            return succeed(self._block(request, verdict))
        answer = rest(request)
        if view.has_blocks or self._may_be_private:
            answer.addCallback(self._judge_answer, request, view)
        if view.at:
            answer.addCallback(self._cap_ttls, request, view, view.at)
        return answer

    def _cap_ttls(
        self, reply: Reply, request: Request, view: View, view_at: Callable[[float], View]
    ) -> Reply:
        """Cap the TTLs, so that a device does not keep an answer after it becomes blocked."""
        if reply.outcome is Outcome.BLOCKED or not reply.offsets:
            return reply
        answer = _to_judge(reply, request)
        now, longest = self._now(), max(reply.ttls()) - int(reply.age or 0)
        stop_rebinding = self._may_be_private is not None and not self._may_be_private(request.name)
        awaits_safe_search = not view.safe_search and safe_host(request.name)
        for moment in view.changes_for([request.name, *(answer.aliases if answer else ())]):
            if moment - now >= longest:  # the TTL ends first, but the packet cache needs the limit
                return _expiring(reply, moment - now)
            later = view_at(moment)
            is_blocked = judge(later, request.name, request.type, answer, stop_rebinding).blocks
            if is_blocked or (awaits_safe_search and later.safe_search):
                return _expiring(reply, max(moment - now, 0))
        return reply

    def _judge_answer(self, reply: Reply, request: Request, view: View) -> Reply:
        if reply.outcome not in _FROM_UPSTREAM and "." in request.name:
            return reply
        stop_rebinding = self._may_be_private is not None and not self._may_be_private(request.name)
        if not (reply.may_have_aliases() or view.has_address_rules or stop_rebinding):
            return reply
        verdict = judge(view, request.name, request.type, _to_judge(reply, request), stop_rebinding)
        if not verdict.blocks:
            return reply
        block = self._block(request, verdict)
        # The block is valid only as long as the answer that caused it.
        block.reusable_seconds = reply.reusable_seconds
        return block

    def _block(self, request: Request, verdict: Verdict) -> Reply:
        rule, mode = verdict.rules[0], self._mode
        if rule is CANARY or request.name in _PRIVATE_RELAY:
            rule, mode = rule._replace(no_data=False), NXDOMAIN
        reply = mode.reply(request, rule, verdict.via)
        if len(verdict.rules) > 1:
            reply.sources = tuple(dict.fromkeys(one.source for one in verdict.rules if one.blocks))
        return reply


def _to_judge(reply: Reply, request: Request) -> Answer | None:
    """Return the part of a reply to check against the rules, if any.

    Local answers are trusted, except that `nas` must not bypass a block of `nas.home.arpa`.
    """
    if reply.outcome in _FROM_UPSTREAM:
        return reply.answer()
    if reply.outcome is Outcome.LOCAL and "." not in request.name:
        return Answer((), reply.answer().aliases[:1])
    return None


def _expiring(reply: Reply, seconds: float) -> Reply:
    """Return a copy of the reply that no client will cache for more than `seconds` from now."""
    most = int(seconds) + int(reply.age or 0)  # the age is taken off when the reply is sent
    ttls = [min(ttl, most) for ttl in reply.ttls()]
    capped = reply.with_ttls(ttls)
    # The packet cache counts TTLs down only for a reply that has an age.
    remaining = seconds - max(ttls) if reply.age is None else most - reply.age
    capped.reusable_seconds = min(reply.reusable_seconds, max(remaining, 0))
    return capped


def is_internal(routes: Routes, policy: Callable[[], Policy], name: str) -> bool:
    """Whether the name is local or user-configured, and so may have a private address."""
    if routes.is_internal(name) or "." not in name:
        return True
    current = policy()
    return any(not entry.blocks for entry in current.table.find(name, current.today))
