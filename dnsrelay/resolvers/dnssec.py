"""DNSSEC validation for a program's own chain."""

from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path

from twisted.internet.defer import Deferred

from dnsrelay.errors import UserError
from dnsrelay.problems import Problem
from dnsrelay.resolvers.arguments import domain_name, one_or_many
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.resolvers.upstream import UpstreamResolver
from dnsrelay.resolvers.validator import Validator, read_anchors
from dnsrelay.storage.userfiles import UnreadableError
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class DnssecResolver(Stage):
    """Asks an `UpstreamResolver` and validates its answers. Use it in place of that resolver.

    A lookup whose answer fails validation fails with `twisted.names.error.DNSServerError`.

    Args:
        upstream: The resolver to ask. Its servers must pass DNSSEC records on.
        trust_anchors: Files of DS or DNSKEY records. They replace the root zone's keys.
        skip: Zones that are not validated.

    Raises:
        TypeError: If `upstream` is not an `UpstreamResolver`.
        OSError: If a file cannot be read.
        ValueError: If a file holds no usable anchor, or a zone is not a domain name.
    """

    def __init__(
        self,
        upstream: UpstreamResolver,
        trust_anchors: Iterable[str | PathLike[str]] | PathLike[str] | None = None,
        skip: Iterable[str] = (),
    ) -> None:
        super().__init__()
        if not isinstance(upstream, UpstreamResolver):
            raise TypeError(f"upstream must be an UpstreamResolver, not {type(upstream).__name__}")
        try:
            self._anchors = read_anchors([Path(path) for path in one_or_many(trust_anchors)])
        except UserError as error:
            kind = OSError if isinstance(error, UnreadableError) else ValueError
            raise kind(str(error)) from None
        self._upstream = upstream
        self._reactor = upstream._reactor
        self._skipped = [domain_name(zone) for zone in one_or_many(skip)]

    @cached_property
    def _validator(self) -> Validator:
        """Created on first use, because a Validator starts by testing the upstream."""
        return Validator(self._anchors, self._skipped, self._upstream._forwarder, self._reactor)

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        return self._validator.resolve(request, lambda one: self._upstream.resolve(one, rest))

    def handles_alias_target(self, name: str, target: str) -> bool:
        return self._upstream.handles_alias_target(name, target)

    def is_internal(self, name: str) -> bool:
        return self._upstream.is_internal(name)

    def forget(self) -> None:
        self._validator.forget()

    def problems(self) -> list[Problem]:
        return self._validator.problems()
