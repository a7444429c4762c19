"""Judging this machine's clock by the dates in DNSSEC signatures."""

import struct
import time
from collections.abc import Sequence
from typing import NamedTuple

from dnsrelay.doctor.checks import Check, CheckState
from dnsrelay.platform.clock import RELEASED
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Reply

_SLACK_SECONDS = 300  # the signer's clock may be a little off too
_DATES = struct.Struct("!8xII")  # RFC 4034, section 3.1


class SignaturePeriod(NamedTuple):
    """The period in which a signature is valid."""

    begins: int
    ends: int


def signature_periods(reply: Reply) -> list[SignaturePeriod]:
    answers, authorities, _ = reply.sections()
    signatures = [r.rdata for r in (*answers, *authorities) if r.type == codes.RRSIG]
    dates = [_DATES.unpack_from(rdata) for rdata in signatures if len(rdata) >= _DATES.size]
    return [SignaturePeriod(begins, ends) for ends, begins in dates]


def check_clock(now: float, seen: Sequence[SignaturePeriod]) -> Check:
    """Compare the clock with the signatures.

    One signature from the future shows that the clock is slow. One expired signature proves
    nothing, because it may be an old copy.
    """
    if now < RELEASED:
        detail = "that is before this version of dnsrelay was made"
    elif not seen:
        detail = "the date is plausible, but no upstream gave a signature to compare it with"
        return Check("clock", _shown(now), CheckState.UNTESTED, detail)
    elif now < (newest := max(validity.begins for validity in seen)) - _SLACK_SECONDS:
        detail = f"the upstreams' DNSSEC signatures show that it is at least {_shown(newest)}"
    elif now > (last := max(validity.ends for validity in seen)):
        detail = f"the upstreams' DNSSEC signatures all expired by {_shown(last)}"
    else:
        return Check("clock", _shown(now), CheckState.OK, "it fits the dates of DNSSEC signatures")
    problem = Problem(
        ProblemKind.CLOCK,
        "",
        f"This machine's clock says {_shown(now)}, but {detail}.",
        "With a wrong clock, certificates and signatures may be refused, and schedules are off.",
        "Set the clock and switch on time synchronisation. "
        "If the clock is right, change the upstream.",
    )
    return Check.failed("clock", _shown(now), detail, problem)


def _shown(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(max(moment, 0)))
