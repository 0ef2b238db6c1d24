"""Running the hooks on a router through the system's ssh, with the user's own keys, settings and known hosts."""

import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass

from edge.errors import InputError
from edge.router.bundle import FOLDER

SSH_FAILED = 255  # ssh's exit status for a failure of its own.
CONNECT_TIMEOUT_S = 15  # Ample on a local network, and a wrong address soon fails.

# These are the only commands that are sent, and nothing of the user's goes into them. The router has no sftp.
_INSTALL = f"""
umask 077; draft="$CSILOC_ROOT/tmp/csiloc-bundle.$$"; trap 'rm -rf "$draft"' EXIT
mkdir "$draft" && tar -xzf - -C "$draft" || {{ echo "csiloc: cannot unpack in /tmp; reboot to free it" >&2; exit 2; }}
sh "$draft/{FOLDER}/csiloc.sh" install </dev/null
"""
_IF_INSTALLED = """
router="$CSILOC_ROOT/jffs/addons/csiloc" pi="$CSILOC_ROOT/opt/csiloc-agent"
[ ! -f "$router/csiloc.sh" ] || exec sh "$router/csiloc.sh" {0}
[ ! -d "$pi" ] || exec sudo -n sh "$pi/csiloc.sh" {0}
"""
_STATUS = _IF_INSTALLED.format("status") + "echo 'problem    not installed; run: csiloc router install'; exit 1"
_UNINSTALL = _IF_INSTALLED.format("uninstall") + "echo 'not installed, so there is nothing to remove'"


@dataclass(frozen=True)
class Remote:
    """A router. Each method passes the router's output through, and returns its exit status."""

    address: str
    port: int | None = None
    options: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"(\w[\w.-]*@)?(\w[\w.-]*|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[\w:.%]*)", self.address, re.ASCII):
            raise InputError(f"{self.address!r} is not an address; write USER@HOST, and give a port with --port")
        if self.port is not None and not 0 < self.port < 2**16:
            raise InputError(f"--port {self.port}: out of range; give the router's ssh port, usually 22")

    def install(self, bundle: bytes) -> int:
        return self._run(_INSTALL, bundle)

    def status(self) -> int:
        return self._run(_STATUS)

    def uninstall(self) -> int:
        return self._run(_UNINSTALL)

    def _run(self, script: str, data: bytes = b"") -> int:
        command = ["ssh", "-T", *(f"-o{option}" for option in (*self.options, f"ConnectTimeout={CONNECT_TIMEOUT_S}"))]
        command += ["-p", str(self.port)] if self.port else []
        try:
            status = subprocess.run([*command, "--", self.address, script], input=data).returncode
        except FileNotFoundError as error:
            raise InputError("ssh is not installed; install OpenSSH's client") from error
        if status == SSH_FAILED:
            raise InputError(
                f"{self.address}: ssh failed; check the address, the user and the cable, "
                "and turn on SSH under Administration, System in the router's web page"
            )
        return status
