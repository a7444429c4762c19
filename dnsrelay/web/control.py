"""The API calls that flush the cache, reload the settings and make a sign-in code."""

from dnsrelay.platform.current_network import reachable_addresses
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.web import codes
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.wire import names


async def flush(context: ApiContext, given: Arguments) -> Json:
    name = given.get("name", names.from_url, "")
    flushed = context.relay.flush(name)
    if context.redis:
        await context.rules.add(CommandRule(Action.FLUSH, name))
    return {"flushed": flushed}


async def reload(context: ApiContext, given: Arguments) -> Json:
    return {"log": await context.reload()}


async def new_code(context: ApiContext, given: Arguments) -> Json:
    """Return a new sign-in code, and any addresses at which other devices reach the dashboard."""
    web = context.editor.settings().web
    addresses = reachable_addresses([web[0]]) if isinstance(web, tuple) else []
    return {"code": context.codes.new(), "seconds": codes.SECONDS, "addresses": addresses}
