"""One unit in systemd's hands: its file, and enabling, starting and removing it."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from edge.errors import InputError
from edge.files import write_whole
from edge.service.unit import HEADER, folder_line

UNITS = "etc/systemd/system"
BOOTED = Path("/run/systemd/system")  # It exists only while systemd runs.
LOG_LINES = 5  # Shown of a service that did not start: enough for the hub's last message and systemd's.


@dataclass(frozen=True)
class Service:
    """With a `root`, the unit is written and enabled below it, and nothing is started or stopped."""

    name: str
    folder: Path
    root: Path | None = None

    @property
    def path(self) -> Path:
        return (self.root or Path("/")) / UNITS / self.name

    @property
    def log_command(self) -> str:
        return f"journalctl -u {self.name}"

    def check_allowed(self, command: str) -> None:
        """`command` is the one that was typed, to be repeated as root."""
        if not shutil.which("systemctl") or not (self.root or BOOTED.is_dir()):
            raise InputError("systemd does not run on this computer; use a container instead, as in docs/deploy.md")
        if not self.root and os.geteuid() != 0:
            raise InputError(f"only root can change services; run: sudo {command}")

    def check_own(self) -> None:
        """Refuse to touch a service of this name that does not serve this folder."""
        if self.path.exists():
            text = self.path.read_text(errors="replace")
            if not text.startswith(HEADER) or folder_line(self.folder) not in text.split("\n"):
                raise InputError(f"{self.path}: is not for {self.folder}; remove that service, or give another --name")
        elif (self.path.parent / "multi-user.target.wants" / self.name).is_symlink():
            fix = f"run `systemctl disable --now {self.name}` first, or give another --name"
            raise InputError(f"{self.name}: was set up by hand; {fix}")

    def is_started(self) -> bool:
        """Also between two tries, when it holds its ports only now and then."""
        state = "" if self.root else self._systemctl("show", "--value", "--property=ActiveState", self.name)
        return state in ("active", "activating")

    def install(self, text: str) -> None:
        """Returns when the hub says that it is ready."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(self.path, text, mode=0o644)
        self._systemctl("enable", self.name)
        if self.root:
            return
        self._systemctl("daemon-reload")
        try:
            self._systemctl("restart", self.name)
        except InputError:
            log = _run("journalctl", "--unit", self.name, "--lines", str(LOG_LINES), "--output=cat").stdout.rstrip()
            raise InputError(f"{self.name}: did not start, and will keep trying; its log ends so:\n{log}") from None

    def remove(self) -> None:
        if not self.path.exists():
            raise InputError(f"{self.folder}: has no service {self.name}; give the --name that it was installed with")
        self._systemctl("disable", *([] if self.root else ["--now"]), self.name)
        self.path.unlink()
        if not self.root:
            self._systemctl("daemon-reload")

    def _systemctl(self, *words: str) -> str:
        done = _run("systemctl", *([f"--root={self.root.absolute()}"] if self.root else []), *words)
        if done.returncode:
            raise InputError(f"`systemctl {' '.join(words)}` failed: {done.stderr.strip()}")
        return done.stdout.strip()


def _run(*command: str) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
