"""Child processes that never outlive the demo."""

import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

LOOPBACK = "127.0.0.1"
START_S = 60.0  # For a child to come up. It is generous, since the computer may be busy.
STOP_S = 5.0  # For a child to end when asked, before it is killed.
POLL_S = 0.05  # Between looks at a child that is starting.
STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))
# Keeps Ctrl-C from a child, which is stopped in its turn. Each system ignores the other's setting.
_APART: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
_LOG_LINES = 8  # Of a failed child's log, that are shown.


class DemoError(RuntimeError):
    """A part of the demo failed, through no fault of the input."""


class Processes:
    """Children with their logs in `folder`.

    A keeper waits on a pipe from us and then ends them, so they go even if we are killed outright.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._children: dict[str, tuple[subprocess.Popen, Path]] = {}

    def __enter__(self) -> Self:
        keeper = [sys.executable, "-I", "-S", str(Path(__file__).with_name("keeper.py"))]
        self._keeper = subprocess.Popen(keeper, bufsize=0, stdin=subprocess.PIPE, **_APART)
        return self

    def start(self, name: str, command: Sequence[object]) -> subprocess.Popen:
        """Start a child, whose standard input is an unbuffered pipe."""
        path = self._folder / f"process-{len(self._children)}.log"
        with path.open("w") as log:
            child = subprocess.Popen(
                [str(word) for word in command],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=self._folder,
                **_APART,
            )
        if pipe := self._keeper.stdin:
            pipe.write(b"%d\n" % child.pid)
        self._children[name] = child, path
        return child

    def check(self) -> None:
        """Fail if a child has ended, and show the end of its log."""
        for name, (child, path) in self._children.items():
            if child.poll() is not None:
                lines = path.read_text(errors="replace").splitlines()[-_LOG_LINES:]
                raise DemoError("\n".join([f"{name} ended with status {child.returncode}", *lines]))

    def wait_for(self, name: str, ready: Callable[[], bool]) -> None:
        """Wait until `ready` returns true. An OSError from it means not yet."""
        deadline = time.monotonic() + START_S
        while time.monotonic() < deadline:
            self.check()
            with suppress(OSError):
                if ready():
                    return
            time.sleep(POLL_S)
        raise DemoError(f"{name} did not start within {START_S:.0f} s; is the computer overloaded?")

    def wait_for_port(self, name: str, port: int) -> None:
        self.wait_for(name, lambda: _listens(port))

    def __exit__(self, *_: object) -> None:
        # A further signal, such as a second Ctrl-C, must not interrupt the stopping.
        handlers = {number: signal.signal(number, signal.SIG_IGN) for number in STOP_SIGNALS}
        try:
            for child, _path in reversed(self._children.values()):
                child.terminate()
                with suppress(subprocess.TimeoutExpired):
                    child.wait(STOP_S)
            for child in (self._keeper, *(child for child, _path in self._children.values())):
                child.kill()
                child.communicate()
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)


def _listens(port: int) -> bool:
    with socket.create_connection((LOOPBACK, port), timeout=1):
        return True


def free_ports(count: int) -> list[int]:
    """Distinct ports on loopback that nothing listens on now."""
    probes = [socket.create_server((LOOPBACK, 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports
