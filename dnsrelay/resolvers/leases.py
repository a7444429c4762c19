"""The stage that answers for the names in a DHCP server's leases."""

from collections.abc import Callable

from twisted.internet.defer import Deferred, succeed

from dnsrelay.addresses import parse_address
from dnsrelay.devices.leases import Leases
from dnsrelay.policy.policy import Policy
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.resolvers.hosts import pointer_reply
from dnsrelay.upstream.routes import PRIVATE_ZONES, Routes
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import Reply, address_data
from dnsrelay.wire.request import Request

# A device called wpad or isatap could become everyone's proxy or router (CERT VU#598349).
_RESERVED = ("wpad", "isatap", "localhost")
_REASON = "a lease"


class LeaseResolver(Stage):
    """Answers for leased names.

    A device chooses its own name, so the table and the public DNS both take priority.
    """

    def __init__(
        self,
        leases: Callable[[], Leases],
        domain: str,
        policy: Callable[[], Policy],
        routes: Routes | None,
    ) -> None:
        """If `routes` is None, a leased name is answered without asking an upstream first."""
        super().__init__()
        self._leases = leases
        self._domain = domain
        self._policy = policy
        self._may_be_public = False
        if routes:
            zone = routes.zone_of(domain)
            self._may_be_public = not (zone in PRIVATE_ZONES or zone in routes.local_zones)

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        leases = self._leases()
        if (lease := leases.by_pointer.get(request.name)) and self._may_have(lease.name):
            target = names.to_wire(f"{lease.name}.{self._domain}")
            return succeed(pointer_reply(request, target, _REASON))
        label, _, zone = request.name.partition(".")
        if zone != self._domain or label not in leases.by_name or not self._may_have(label):
            return rest(request)
        addresses = [parse_address(one.address).packed for one in leases.by_name[label].values()]
        ours = Reply.local(request, _REASON, address_data(request, addresses), zone=zone)
        if self._may_be_public:
            return rest(request).addCallback(_unless_it_exists, ours)
        return succeed(ours)

    def _may_have(self, label: str) -> bool:
        policy, name = self._policy(), f"{label}.{self._domain}"
        fits = len(name) <= names.LONGEST_NAME - 2
        return fits and label not in _RESERVED and not policy.table.find(name, policy.today)


def _unless_it_exists(theirs: Reply, ours: Reply) -> Reply:
    if theirs.rcode != codes.NXDOMAIN or theirs.answer_count:
        return theirs
    ours.reusable_seconds = theirs.reusable_seconds
    return ours
