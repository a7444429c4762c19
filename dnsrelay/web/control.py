"""The API calls that flush the cache and reload the settings."""

from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.wire import names


async def flush(context: ApiContext, given: Arguments) -> Json:
    name = given.get("name", names.from_url, "")
    flushed = context.flush(name)
    if context.redis:
        await context.rules.add(CommandRule(Action.FLUSH, name))
    return {"flushed": flushed}


async def reload(context: ApiContext, given: Arguments) -> Json:
    return {"log": await context.reload()}
