"""What can be learned of a unit without a running systemd: its analysis, and its command's system calls."""

import re
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.tools import need
from tests.support.waiting import DEADLINE_S


def exposure(unit):
    """On the scale of systemd-analyze, from 0 to 10, of a unit in which it finds no fault."""
    analyze = need("systemd-analyze")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and "csiloc" not in verified.stdout + verified.stderr, verified
    rated = subprocess.check_output([analyze, "security", "--offline=true", unit], text=True)
    return float(re.search(r"exposure level for .*: ([\d.]+)", rated)[1])


@contextmanager
def notifications():
    """The variable that tells a service where to report, and a function that gives the words of its next report."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(DEADLINE_S)
        yield f"NOTIFY_SOCKET=@{systemd.getsockname()[1:].decode()}", lambda: set(systemd.recv(1000).split())


def traced(command):
    """It writes `trace` in the working folder. With -D the hub is our own child, so that it gets our signals."""
    return ["env", "PYTHONDONTWRITEBYTECODE=1", need("strace"), "-D", "-f", "-o", Path("trace").absolute(), *command]


def check_trace(unit, writable):
    """The traced command kept to the unit's system calls and socket families, and wrote only in one folder."""
    trace = Path("trace").read_text()
    allowed, denied = map(_system_calls, re.findall(r"^SystemCallFilter=~?(.*)", unit, re.MULTILINE))
    assert not set(re.findall(r"^\d+ +(\w+)\(", trace, re.MULTILINE)) - (allowed - denied)
    assert set(re.findall(r" socket\((AF_\w+)", trace)) <= set(re.findall(r"AF_\w+", unit))
    written = set(re.findall(r'"(/[^"]+)", O_(?:WRONLY|RDWR)', trace)) - {"/dev/null"}
    assert written and all(Path(path).is_relative_to(writable) for path in written), written


def _system_calls(group):
    listed = subprocess.check_output([need("systemd-analyze"), "syscall-filter", group], text=True)
    names = re.findall(r"^ +([@\w-]+)$", listed, re.MULTILINE)
    return set().union(*(_system_calls(name) if name.startswith("@") else {name} for name in names))
