"""The API calls that run the doctor's checks."""

from dnsrelay.config import values
from dnsrelay.doctor.checks import summary
from dnsrelay.doctor.waiting import together
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json


async def doctor(context: ApiContext, given: Arguments) -> Json:
    return await context.doctor.examine(
        context.relay.policy.statuses(), context.relay.policy.refresh_list, context.relay.problems
    )


async def probe(context: ApiContext, given: Arguments) -> Json:
    zone, dnssec = given.get("zone", values.zone, ""), given.get("dnssec", values.switch, None)
    if zone or "upstream" in given:
        return await _probe(context, given.need("upstream", UpstreamAddress.parse), zone, dnssec)
    specs = await context.doctor.default_upstreams()
    return {"defaults": await together(_probe(context, spec, "", dnssec) for spec in specs)}


async def _probe(
    context: ApiContext, spec: UpstreamAddress, zone: str, dnssec: bool | None
) -> Json:
    findings = await context.doctor.probe(spec, zone, dnssec)
    (exchange,) = findings.exchanges.values()
    # A wrong clock is among the problems, but it is not this server's failure.
    failures = [check.detail for check in findings.checks[:-1] if check.problem]
    return {
        "upstream": str(spec),
        "ms": round((exchange.ended - exchange.sent) * 1000, 1),
        "problem": exchange.failure or "; ".join(failures),
        "problems": summary(findings.checks)["problems"],
    }
