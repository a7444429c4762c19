"""The entry point: finds the command, and turns errors into one line and an exit code."""

import keyword
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from dnsrelay.errors import NotRunningError, UsageError, UserError, printable, suggestion

# For each command: its module, which is imported only when needed, and its help text.
COMMANDS = {
    "init": ("init", "Write a first settings file and table."),
    "import": ("importing", "Import from Pi-hole, AdGuard Home or dnsmasq, or restore a backup."),
    "backup": ("backup", "Save the settings, tables, list files and rules in a zip file."),
    "run": ("run", "Run the relay in the foreground."),
    "check": ("check", "Validate the settings, tables and lists without starting."),
    "query": ("query", "Ask any DNS server, or compare several."),
    "why": ("why", "Explain how a name is answered, and by which rule."),
    "block": ("rules", "Block a name and its subdomains."),
    "allow": ("rules", "Allow a name and its subdomains, even if a list blocks them."),
    "rules": ("rules", "List the rules that commands have made."),
    "remove": ("rules", "Remove a rule that a command made."),
    "undo": ("rules", "Undo a rule or a pause, and restore what it replaced."),
    "pause": ("rules", "Stop blocking for a while."),
    "resume": ("rules", "End a pause."),
    "flush": ("control", "Remove answers from the cache."),
    "reload": ("control", "Read the settings, tables and lists again."),
    "status": ("status", "Show counts, the cache, upstreams and lists."),
    "doctor": ("doctor", "Test the relay now, and report what is wrong and how to fix it."),
    "devices": ("devices", "List the devices, with their addresses, groups and counts."),
    "log": ("log", "Show recent queries."),
    "preview": ("preview", "Show which names in the history a list would newly block."),
    "web": ("web", "Open the dashboard, signed in, and show a code for a phone."),
    "service": (
        "service",
        "Install the relay as a background service, remove it, or see its state.",
    ),
}
_SYNONYMS = {
    "unblock": "allow, or remove",
    "disallow": "block",
    "deny": "block",
    "unpause": "resume",
    "disable": "pause",
    "enable": "resume",
    "start": "run",
    "restore": "import",
    "diagnose": "doctor",
}


def _usage() -> str:
    lines = [f"  {name:<9}{purpose}" for name, (_, purpose) in COMMANDS.items()]
    return "\n".join(
        [
            "usage: dnsrelay COMMAND ...",
            "       dnsrelay FLAG ...    the same as: dnsrelay run FLAG ...\n",
            *lines,
            "\nEach command has --help with examples. The exit code is 0 for success,",
            "1 for failure, 2 for a mistake in the arguments, and 3 if no relay is running.",
        ]
    )


def _hint(word: str) -> str:
    if word in _SYNONYMS:
        return f" (did you mean {_SYNONYMS[word]}?)"
    # For a negated word such as "unflush", the closest command would do the opposite.
    is_negated = word.startswith(("un", "dis", "non", "no-")) or word.removeprefix("de") in COMMANDS
    return suggestion(word, ["undo"] if is_negated else COMMANDS)


def _dispatch(words: Sequence[str]) -> int:
    if not words or words[0] in ("-h", "--help", "help"):
        print(_usage())
        return 0 if words else 2
    name = words[0]
    if name == "--version":
        print("dnsrelay", import_module("importlib.metadata").version("dnsrelay"))
        return 0
    if name.startswith("-"):
        return _dispatch(["run", *words])
    if name not in COMMANDS:
        hint = _hint(name.lower())
        raise UsageError(f"unknown command {printable(name)!r}{hint}. See: dnsrelay --help")
    module = import_module(f"dnsrelay.cli.{COMMANDS[name][0]}")
    command = getattr(module, f"{name}_" if keyword.iskeyword(name) else name)
    return int(command(words[1:]) or 0)


def main(words: Sequence[str] | None = None) -> int:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _dispatch(sys.argv[1:] if words is None else words)
        if sys.stdout is not None:
            sys.stdout.flush()
    except UserError as error:
        from dnsrelay.platform import system

        priority = "<3>" if system.is_journal(2) else ""
        print(f"{priority}dnsrelay: {error}", file=sys.stderr)
        if isinstance(error, NotRunningError):
            return 3
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # for example, when piped into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 0
    return code
