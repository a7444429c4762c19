import pytest

from dnsrelay.platform.accesslists import (
    ALLOW,
    DENY,
    INHERIT_ONLY,
    LOCAL_SERVICE,
    READ,
    WRITE,
    AccessEntry,
    local_service_may,
)

FULL, READ_AND_RUN = 0x1F01FF, 0x1200A9
USERS = "S-1-5-32-545"
PROFILE = [
    AccessEntry(ALLOW, 0, FULL, sid) for sid in ("S-1-5-18", "S-1-5-32-544", "S-1-5-21-1-2-3-1001")
]


@pytest.mark.parametrize(
    "entries, reads, writes",
    [
        (PROFILE, False, False),
        ([*PROFILE, AccessEntry(ALLOW, 0x10, READ_AND_RUN, USERS)], True, False),
        ([AccessEntry(ALLOW, 0, 0x10000000, LOCAL_SERVICE)], True, True),
        ([AccessEntry(ALLOW, INHERIT_ONLY, FULL, USERS)], False, False),
        ([AccessEntry(DENY, 0, WRITE, "S-1-1-0"), AccessEntry(ALLOW, 0, FULL, USERS)], True, False),
    ],
    ids=["a profile", "Program Files", "generic rights", "for children only", "denied"],
)
def test_what_local_service_may_do(entries, reads, writes):
    assert (local_service_may(READ, entries), local_service_may(WRITE, entries)) == (reads, writes)
