"""Compiling a large table or list in a child process.

In a child, a million lines do not hold the relay's interpreter lock, and their memory is freed
afterwards. The child runs this module with "list" or "table" as its argument. It reads standard
input and writes standard output.
"""

import gc
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from dnsrelay.errors import UserError
from dnsrelay.lists.compiling.compiler import compile_list
from dnsrelay.lists.tables.compiler import compile_table

COMPILERS: dict[str, Callable[..., bytes]] = {"list": compile_list, "table": compile_table}
OUT_OF_MEMORY = "there is not enough memory to read it. Split it, or choose a smaller one"
_BYTES_FOR_A_CHILD = 128 * 1024
_CANNOT_RUN, _REFUSED = 1, 3  # exit codes; with _REFUSED, the output is the reason
_children = threading.Semaphore(2)


def compiled(kind: str, data: bytes) -> bytes:
    """Compile a "list" or a "table". This blocks, and may raise UserError."""
    try:
        in_a_child = _in_a_child(kind, data) if len(data) > _BYTES_FOR_A_CHILD else None
        return in_a_child or COMPILERS[kind](data)
    except MemoryError:
        raise UserError(OUT_OF_MEMORY) from None


def _in_a_child(kind: str, data: bytes) -> bytes | None:
    """Returns None if no child can be started, as when the user may not run this Python."""
    # -P keeps the working folder off the child's import path.
    command = [sys.executable, "-P", "-m", __name__, kind]
    with _children, suppress(OSError):
        done = subprocess.run(command, input=data, capture_output=True)
        if done.returncode == _REFUSED:
            raise UserError(done.stdout.decode())
        if done.returncode not in (0, _CANNOT_RUN):  # the system killed the child
            raise UserError(OUT_OF_MEMORY)
        return None if done.returncode else done.stdout
    return None


def _main(kind: str) -> int:
    try:
        sys.stdout.buffer.write(COMPILERS[kind](sys.stdin.buffer.read()))
    except (UserError, MemoryError) as error:
        reason = str(error) if isinstance(error, UserError) else OUT_OF_MEMORY
        sys.stdout.buffer.write(reason.encode())
        return _REFUSED
    return 0


if __name__ == "__main__":
    gc.set_threshold(100_000)
    sys.exit(_main(sys.argv[1]))
