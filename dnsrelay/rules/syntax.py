"""The lines of a list."""

from dnsrelay.rules.forms import SUBJECT, Form, Parsed, Scope
from dnsrelay.wire import names


class ListParser:
    def parse(self, line: str) -> Parsed:
        """The rules on a line; none for a comment. Raises ValueError if it is not understood."""
        word = line.partition("#")[0].strip()
        if not word:
            return []
        name = names.normalize(word)
        return [(name, Form(word.replace(name, SUBJECT), Scope.TREE))]
