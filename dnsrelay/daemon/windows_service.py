"""The relay as a Windows service: its manager and its host."""

import sys

assert sys.platform == "win32"

import os
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pywintypes
import servicemanager
import win32service
import win32serviceutil
import winerror

from dnsrelay.daemon.managers import ServiceSpec, call
from dnsrelay.errors import UserError
from dnsrelay.platform import system

_NAME = "dnsrelay"
_ACCOUNT, _ACCOUNT_IN_SDDL = r"NT AUTHORITY\LocalService", "LS"
_SECONDS_TO_STOP = 30
_STATES = {win32service.SERVICE_RUNNING: "running", win32service.SERVICE_STOPPED: "stopped"}


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except pywintypes.error as error:
        raise UserError(f"{error.funcname}: {error.strerror} See the Event Viewer.") from None


class WindowsService:
    def _arguments(self, spec: ServiceSpec) -> str:
        log = [] if spec.log_file else [f"--log-file={self.where_to_look(spec)}"]
        module = "dnsrelay.platform.windows_service"
        return subprocess.list2cmdline(["-P", "-m", module, *spec.flags, *log])

    def show(self, spec: ServiceSpec) -> str:
        return (
            f"Service: {_NAME}\nAccount: {_ACCOUNT}\nStart: automatic, and 2 s after a failure\n"
            f'Command: "{sys.executable}" {self._arguments(spec)}\n'
        )

    def install(self, spec: ServiceSpec) -> None:
        system.prepare_service_user(_ACCOUNT_IN_SDDL, spec.state_dir, spec.reads)
        if self.state() != "not installed":
            self.remove()
        with _explained():
            # Python itself is the host: pythonservice.exe does not find a virtual environment.
            win32serviceutil.InstallService(
                None,
                _NAME,
                "dnsrelay DNS relay",
                startType=win32service.SERVICE_AUTO_START,
                userName=_ACCOUNT,
                exeName=sys.executable,
                exeArgs=self._arguments(spec),
                description="Blocks, answers or relays DNS queries.",
            )
            call("sc.exe", "failure", _NAME, "reset=", "86400", "actions=", "restart/2000")
            win32serviceutil.StartService(_NAME)

    def remove(self) -> None:
        with _explained():
            if self.state() == "running":
                win32serviceutil.StopService(_NAME)
            stopped = win32service.SERVICE_STOPPED
            win32serviceutil.WaitForServiceStatus(_NAME, stopped, _SECONDS_TO_STOP)
            win32serviceutil.RemoveService(_NAME)

    def state(self) -> str:
        with _explained():
            try:
                return _STATES.get(win32serviceutil.QueryServiceStatus(_NAME)[1], "changing")
            except pywintypes.error as error:
                if error.winerror == winerror.ERROR_SERVICE_DOES_NOT_EXIST:
                    return "not installed"
                raise

    def where_to_look(self, spec: ServiceSpec) -> str:
        return str(spec.log_file or spec.state_dir / "dnsrelay.log")


class _Host(win32serviceutil.ServiceFramework):
    """Windows calls SvcDoRun on a thread of its own, and SvcStop on another."""

    _svc_name_ = _NAME
    _svc_display_name_ = _NAME
    _stop = threading.Event()

    def SvcDoRun(self) -> None:
        # Imported late: Windows gives a service 30 s to get this far.
        from twisted.internet import reactor

        from dnsrelay import tap
        from dnsrelay.config.flags import parse_flags

        threading.Thread(target=self._stop_when_told, args=[reactor], daemon=True).start()
        try:
            tap.run(parse_flags(sys.argv[1:], _NAME), signals=False)
        except Exception as error:
            servicemanager.LogErrorMsg(f"dnsrelay: {error}")
            os._exit(1)  # an orderly end would not count as a failure, and bring no restart

    def _stop_when_told(self, reactor: Any) -> None:
        self._stop.wait()
        reactor.callFromThread(reactor.stop)

    def SvcStop(self) -> None:
        self.ReportServiceStatus(win32service.SERVICE_STOP_PENDING, 1000 * _SECONDS_TO_STOP)
        self._stop.set()

    SvcShutdown = SvcStop


def host() -> None:
    servicemanager.Initialize(_NAME, None)
    servicemanager.PrepareToHostSingle(_Host)
    servicemanager.StartServiceCtrlDispatcher()
