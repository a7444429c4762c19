"""The calls of the API that need the token. static/openapi.yaml describes them."""

from collections.abc import Awaitable, Callable

from dnsrelay.web import (
    control,
    devices,
    doctor,
    household,
    lists,
    preview,
    queries,
    records,
    rules,
    settings,
    status,
    why,
)
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Document, Json

ROUTES: dict[str, dict[str, Callable[[ApiContext, Arguments], Awaitable[Json | Document]]]] = {
    "/api/status": {"GET": status.status},
    "/api/why": {"GET": why.why},
    "/api/queries": {"GET": queries.queries},
    "/api/overview": {"GET": queries.overview},
    "/api/preview": {"POST": preview.preview},
    "/api/rules": {"GET": rules.list_rules, "POST": rules.add_rule, "DELETE": rules.remove_rules},
    "/api/undo": {"POST": rules.undo},
    "/api/pause": {"POST": rules.pause},
    "/api/resume": {"POST": rules.resume},
    "/api/flush": {"POST": control.flush},
    "/api/reload": {"POST": control.reload},
    "/api/code": {"POST": control.new_code},
    "/api/devices": {
        "GET": devices.devices,
        "PUT": household.put_device,
        "DELETE": household.remove_device,
    },
    "/api/groups": {"PUT": household.put_group, "DELETE": household.remove_group},
    "/api/lists": {
        "GET": lists.show,
        "POST": lists.add,
        "PATCH": lists.switch,
        "DELETE": lists.remove,
    },
    "/api/refresh": {"POST": lists.refresh},
    "/api/records": {
        "GET": records.show,
        "POST": records.add,
        "PUT": records.replace,
        "DELETE": records.remove,
    },
    "/api/settings": {"GET": settings.show, "PATCH": settings.change},
    "/api/revert": {"POST": settings.revert},
    "/api/probe": {"POST": doctor.probe},
    "/api/doctor": {"POST": doctor.doctor},
    "/api/backup": {"GET": settings.backup},
}
