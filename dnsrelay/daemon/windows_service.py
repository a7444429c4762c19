"""The relay as a Windows service: its manager and its host."""

import sys

assert sys.platform == "win32"

import os
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pywintypes
import servicemanager
import win32service
import win32serviceutil
import winerror

from dnsrelay.daemon import firewall
from dnsrelay.daemon.managers import NOT_INSTALLED, RUNNING, STARTING, ServiceSpec, call, text_of
from dnsrelay.errors import UserError
from dnsrelay.platform import system
from dnsrelay.platform.accesslists import LOCAL_SERVICE

_NAME = "dnsrelay"
_ACCOUNT = r"NT AUTHORITY\LocalService"
_ERROR_FILE = "start-error.txt"  # in the state folder
_TRIAL_FILE = "installing"  # in the state folder, from `service install` until the next start
_SECONDS_TO_STOP = 30
_STATES = {
    win32service.SERVICE_RUNNING: RUNNING,
    win32service.SERVICE_START_PENDING: STARTING,
    win32service.SERVICE_STOPPED: "stopped",
}


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except pywintypes.error as error:
        raise UserError(f"{error.funcname}: {error.strerror} See the Event Viewer.") from None


@contextmanager
def _handle(opened: Any) -> Iterator[Any]:
    try:
        yield opened
    finally:
        win32service.CloseServiceHandle(opened)


@contextmanager
def _service(access: int) -> Iterator[Any]:
    with (
        _handle(win32service.OpenSCManager(None, None, win32service.SC_MANAGER_CONNECT)) as manager,
        _handle(win32service.OpenService(manager, _NAME, access)) as service,
    ):
        yield service


class WindowsService:
    def definition(self, spec: ServiceSpec) -> str:
        # Python itself is the host: pythonservice.exe does not find a virtual environment.
        log = [] if spec.log_file else [f"--log-file={spec.state_dir / 'dnsrelay.log'}"]
        arguments = ["-P", "-m", "dnsrelay.platform.windows_service", *spec.flags, *log]
        return f'"{sys.executable}" {subprocess.list2cmdline(arguments)}'

    def show(self, spec: ServiceSpec) -> str:
        rules = "".join(
            f"Firewall: {' '.join(line)}\n" for line in firewall.additions(spec.open_ports)
        )
        return (
            f"Service: {_NAME}\nAccount: {_ACCOUNT}\nStart: automatic, and 2 s after a failure\n"
            f"Command: {self.definition(spec)}\n{rules}"
        )

    def installed(self) -> str | None:
        if self.state() == NOT_INSTALLED:
            return None
        with _explained(), _service(win32service.SERVICE_QUERY_CONFIG) as service:
            return str(win32service.QueryServiceConfig(service)[3])

    def prepare(self, spec: ServiceSpec) -> None:
        system.let_service_edit(LOCAL_SERVICE, spec.edits)
        system.prepare_service_user(LOCAL_SERVICE, spec.state_dir, spec.reads, spec.log_file)
        (spec.state_dir / _ERROR_FILE).unlink(missing_ok=True)
        (spec.state_dir / _TRIAL_FILE).touch()

    def start(self, definition: str) -> None:
        with _explained():
            if self.state() == NOT_INSTALLED:
                self._create()
            self._stop()
            same = win32service.SERVICE_NO_CHANGE
            with _service(win32service.SERVICE_CHANGE_CONFIG) as service:
                change: Any = win32service.ChangeServiceConfig
                change(service, same, same, same, definition, None, 0, None, None, None, None)
            try:
                win32serviceutil.StartService(_NAME)
            except pywintypes.error as error:  # a restart after a failure may have come first
                if error.winerror != winerror.ERROR_SERVICE_ALREADY_RUNNING:
                    raise

    def _create(self) -> None:
        win32serviceutil.InstallService(
            None,
            _NAME,
            "dnsrelay DNS relay",
            startType=win32service.SERVICE_AUTO_START,
            userName=_ACCOUNT,
            exeName=sys.executable,
            description="Blocks, answers or relays DNS queries.",
        )
        call("sc.exe", "failure", _NAME, "reset=", "86400", "actions=", "restart/2000")

    def _stop(self) -> None:
        if self.state() == RUNNING:
            with suppress(pywintypes.error):  # it may have just failed
                win32serviceutil.StopService(_NAME)
        win32serviceutil.WaitForServiceStatus(_NAME, win32service.SERVICE_STOPPED, _SECONDS_TO_STOP)

    def finish(self, spec: ServiceSpec) -> None:
        call(*firewall.REMOVE, check=False)
        for line in firewall.additions(spec.open_ports):
            call(*line)

    def remove(self) -> None:
        with _explained():
            self._stop()
            win32serviceutil.RemoveService(_NAME)
        call(*firewall.REMOVE, check=False)

    def state(self) -> str:
        with _explained():
            try:
                return _STATES.get(win32serviceutil.QueryServiceStatus(_NAME)[1], "stopping")
            except pywintypes.error as error:
                if error.winerror == winerror.ERROR_SERVICE_DOES_NOT_EXIST:
                    return NOT_INSTALLED
                raise

    def last_error(self, spec: ServiceSpec) -> str:
        return text_of(spec.state_dir / _ERROR_FILE) or ""


def _state_file(name: str) -> Path:
    folders = [word.partition("=")[2] for word in sys.argv if word.startswith("--state-dir=")]
    return Path(folders[-1] if folders else system.SYSTEM_STATE_DIR, name)


def _is_trial() -> bool:
    """Return whether this is the first start after `service install`.

    A failure must then not cause a restart, because the installer restores the previous service.
    """
    try:
        _state_file(_TRIAL_FILE).unlink()
    except OSError:
        return False
    return True


def _report_failure(text: str) -> None:
    """Write the error to the Event Viewer, and to the file that `service install` reads."""
    servicemanager.LogErrorMsg(text)
    with suppress(OSError):
        _state_file(_ERROR_FILE).write_text(text, encoding="utf-8")


class _Host(win32serviceutil.ServiceFramework):
    """Runs the relay as a service. Windows calls SvcDoRun and SvcStop on different threads."""

    _svc_name_ = _NAME
    _svc_display_name_ = _NAME
    _stop = threading.Event()

    def SvcDoRun(self) -> None:
        # Imported late: Windows gives a service 30 s to get this far.
        from twisted.internet import reactor

        from dnsrelay import tap
        from dnsrelay.config.flags import parse_flags

        is_trial = _is_trial()
        threading.Thread(target=self._stop_when_told, args=[reactor], daemon=True).start()
        try:
            tap.run(parse_flags(sys.argv[1:], _NAME), signals=False)
        except Exception as error:
            _report_failure(f"dnsrelay: {error}")
            if not is_trial:
                os._exit(1)  # Windows restarts a service only after it ends abnormally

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
