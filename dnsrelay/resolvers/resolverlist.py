"""The list behind `ResolverChain.resolvers`, which a program may change at any time."""

from collections.abc import Iterable
from typing import Any, ClassVar


def _checked(method: Any) -> Any:
    def change(self: "ResolverList", *arguments: Any, **keywords: Any) -> Any:
        before = list(self)
        result = method(self, *arguments, **keywords)
        try:
            _check(self)
        except TypeError:
            list.__setitem__(self, slice(None), before)
            raise
        ResolverList.changes += 1
        return result

    return change


class ResolverList(list[Any]):
    """A list that refuses anything but resolvers with TypeError, and counts its changes."""

    # One count for all lists, so that a single comparison per query covers nested chains too.
    changes: ClassVar[int] = 0

    def __init__(self, resolvers: Iterable[Any]) -> None:
        if hasattr(resolvers, "query"):
            raise TypeError("give the resolvers as a list, even if there is only one")
        super().__init__(resolvers)
        _check(self)
        ResolverList.changes += 1

    append, extend, insert = map(_checked, [list.append, list.extend, list.insert])
    pop, remove, clear = map(_checked, [list.pop, list.remove, list.clear])
    reverse, sort = map(_checked, [list.reverse, list.sort])
    __setitem__, __delitem__ = map(_checked, [list.__setitem__, list.__delitem__])
    __iadd__, __imul__ = map(_checked, [list.__iadd__, list.__imul__])


def _check(resolvers: Iterable[Any]) -> None:
    for resolver in resolvers:
        if isinstance(resolver, type):
            raise TypeError(f"{resolver.__name__} is a class. Give an instance of it.")
        if not callable(getattr(resolver, "query", None)):
            raise TypeError(f"{resolver!r:.80} is not a resolver: it has no query method")
