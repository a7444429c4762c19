"""Finding the user that twistd will switch to. twistd does not tell its services."""

import getopt
import sys
from typing import Any

from twisted.application.service import IProcess
from twisted.python import util


def twistds_user(application: Any) -> tuple[int | None, int | None]:
    """Return the ids from `--uid` and `--gid`. The `Application` supplies the defaults."""
    process: Any = IProcess(application, None)
    uid, gid = (process.uid, process.gid) if process else (None, None)
    for option, value in _twistds_options():
        if option in ("-u", "--uid"):
            uid = util.uidFromString(value)
        elif option in ("-g", "--gid"):
            gid = util.gidFromString(value)
    return uid, gid


def _twistds_options() -> list[tuple[str, str]]:
    twistd = sys.modules.get("twisted.scripts.twistd")
    if twistd is None:
        return []
    known = twistd.ServerOptions()  # not parseOptions, which would also act on the options
    try:
        return getopt.getopt(sys.argv[1:], known.shortOpt, known.longOpt)[0]
    except getopt.GetoptError:  # some other program is running
        return []
