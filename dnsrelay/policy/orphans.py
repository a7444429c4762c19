"""Rules for a group or a device that the relay does not have. They are kept, and reported."""

from collections.abc import Callable, Iterator

from dnsrelay.policy.policy import Policy
from dnsrelay.policy.rulestore import RuleStore
from dnsrelay.problems import Problem, ProblemKind

_MAX_REPORTED = 20
_EFFECT = "These rules are kept, but on this relay they apply to nobody."


def orphaned_rules(
    policy: Policy, store: RuleStore, is_device: Callable[[str], bool]
) -> Iterator[Problem]:
    """Yield a problem for each missing group or device that still has rules.

    A name that only ever came from a local lease is not reported, because that device may be away.
    """
    rules, groups = policy.commands, {group.name for group in policy.groups}
    for group in rules.groups:
        if group not in groups and rules.any_for(("", group), policy.now):
            yield _problem("group", group)
    foreign = store.foreign_devices - store.seen_devices
    missing: list[str] = []
    for name in sorted(
        (store.former_devices | foreign).difference(store.devices, store.table_devices)
    ):
        if len(missing) < _MAX_REPORTED and rules.any_for((name, ""), policy.now):
            if not is_device(name):
                missing.append(name)
            elif name in foreign:
                store.seen_devices.add(name)
    yield from (_problem("device", name) for name in missing)


def _problem(what: str, name: str) -> Problem:
    cause = f'There are rules for the {what} "{name}", but there is no such {what}.'
    cure = f"Add a {what} with that name, or remove its rules. To see them, run: dnsrelay rules"
    return Problem(ProblemKind.RULES, f"{what} {name}", cause, _EFFECT, cure)
