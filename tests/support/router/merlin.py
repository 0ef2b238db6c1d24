"""A folder that stands for an RT-AC86U: BusyBox for its tools, and stand_ins.sh for its radio and its clock."""

import base64
import io
import os
import select
import shlex
import shutil
import signal
import subprocess
import sys
import tarfile
from contextlib import suppress
from pathlib import Path

from edge.agent.filtering import DatagramFilter
from edge.agent.hooks import HookState
from edge.agent.selection import Selection
from edge.agent.wire import Counters
from edge.router.bundle import Collector, make_bundle
from edge.site import parse_site
from tests.support.radio.nexmon import DEVICE, payload
from tests.support.tools import need
from tests.support.waiting import DEADLINE_S, wait_for

SITE = """
name = "home"
outline = [[0, 0], [4, 0], [4, 4]]
radio = { channel = 157, bandwidth = 80 }
router = [{ name = "hall" }, { name = "den" }]
"""
ONE_DEVICE = "m+IBHwGIAQACAAAAAAEAAAAAAAAAAAAAAAAAAAAAAAAAAA=="  # The parameters for DEVICE's data frames.
ACCESS_POINT = 0x0200000000AA
# All that the hooks may use. Merlin's BusyBox has far fewer tools than Debian's.
TOOLS = "awk basename cat chmod cmp cp cut date dirname du grep gzip head mkdir mv readlink rm sed sh tail tar tr wc"
STAND_INS = "brctl dmesg ifconfig insmod nvram rmmod sleep sync uname wl"
AFTER_BOOT = {
    "driver": "stock",
    "isup": "1",
    "radio": "0x0000",
    "monitor": "0",
    "collect": "00",
    "params": "",
    "stalled": "no",
    "chanspec": "0xd024, 36",
    "country": "US (US/0) UNITED STATES",
    "calls": "",
    "dmesg": "Linux version 4.1.27 (merlin@ubuntu-dev)",
    "success_start_service": "1",
}


class Merlin:
    def __init__(self, root, interface="eth6"):
        self.root, self.state, self.installed = root, root / "tmp/csiloc", root / "jffs/addons/csiloc"
        self.boot_script, self.net = root / "jffs/scripts/services-start", root / "sys/class/net" / interface
        self.environment = {"CSILOC_ROOT": str(root), "PATH": str(root / "bin")}
        self.devices_send, self.agent_beats, self.now = True, True, 0.0
        for folder in ("bin", "sbin", "jffs", "opt/bin", "proc", "radio", "tmp"):
            (root / folder).mkdir(parents=True)
        busybox, script = need("busybox"), root / "stand_ins"
        script.write_text(f"#!{root}/bin/sh\n" + Path(__file__).with_name("stand_ins.sh").read_text())
        script.chmod(0o755)
        for tool in (*TOOLS.split(), "usleep"):
            (root / "bin" / tool).symlink_to(busybox)
        for path in (*(f"sbin/{name}" for name in STAND_INS.split()), "jffs/nexutil", "opt/bin/python3"):
            (root / path).symlink_to(script)
        found = subprocess.check_output([root / "bin/sh", "-c", "type insmod"], env={"PATH": str(root / "sbin")})
        assert bytes(root) in found, "this BusyBox prefers its own insmod to the stand-in; use Debian's busybox"
        (root / "jffs/dhd.ko").write_text("nexmon\n")
        self.set(jffs2_scripts="1", kernel="4.1.27", agent="works", nexutil="fits", entware="64", interface=interface)
        self._asleep, self._wake, self._never = (self._fifo(name) for name in ("asleep", "wake", "never"))
        self.power_cycle()

    def set(self, **values):
        for name, value in values.items():
            (self.root / "radio" / name).write_text(value and value + "\n")

    def get(self, name):
        return (self.root / "radio" / name).read_text().strip()

    def calls(self, start=""):
        return [call for call in self.get("calls").splitlines() if call.startswith(start)]

    def says(self, name):
        return (self.state / name).read_text().strip() if (self.state / name).exists() else ""

    def shell(self, *words):
        options = {"capture_output": True, "text": True, "timeout": DEADLINE_S, "start_new_session": True}
        return subprocess.run([self.root / "bin/sh", *words], env=self.environment, **options)

    def hooks(self, action):
        return self.shell(self.installed / "csiloc.sh", action)

    def use_python(self, first="", command=(sys.executable, "-S", "-P")):
        """A real Python in the stand-in's place, which sees only what the bundle brings. `first` is a line of shell."""
        python = self.root / "opt/bin/python3"
        python.unlink()
        python.write_text(f'#!/bin/sh\n{first}\nexec {shlex.join(map(str, command))} "$@"\n')
        python.chmod(0o755)

    def try_install(self, site=SITE, **choices):
        collector = Collector(**{"router": "hall", "hub": "tcp://127.0.0.1:1", "key": None} | choices)
        bundle = make_bundle(parse_site(site, "site"), collector, {})
        self.selection = Selection(
            [mac.to_bytes(6) for mac in collector.devices], collector.all_devices, collector.frames, 0
        )
        return self.install_archive(bundle)

    def install_archive(self, bundle):
        shutil.rmtree(self.root / "unpacked", ignore_errors=True)
        with tarfile.open(fileobj=io.BytesIO(bundle)) as archive:
            archive.extractall(self.root / "unpacked")
        return self.shell(self.root / "unpacked/csiloc/csiloc.sh", "install")

    def install(self, devices=(DEVICE,), frames="data", **choices):
        done = self.try_install(devices=devices, frames=frames, **choices)
        assert (done.returncode, done.stderr) == (0, "")
        return self.settle()

    def power_cycle(self):
        for name in ("watchdog", "agent"):
            with suppress(ValueError, OSError):
                pid = int(self.says(f"{name}.pid"))
                if bytes(self.state) in Path(f"/proc/{pid}/cmdline").read_bytes():
                    os.killpg(os.getpgid(pid), signal.SIGKILL)  # `shell`, like sshd, gave it a group of its own.
                    wait_for(lambda pid=pid: not alive(pid))
        shutil.rmtree(self.state, ignore_errors=True)
        (self.root / "proc/modules").write_text("dhd 1 0\n")
        self.restart_wireless()
        self.set(**AFTER_BOOT)
        self._agent, self._counters = HookState(self.state), Counters()

    def boot(self, **radio):
        self.power_cycle()
        self.set(**radio)
        assert self.shell(self.boot_script).returncode == 0
        return self.settle()

    def restart_wireless(self):
        """As `service restart_wireless` does."""
        shutil.rmtree(self.net, ignore_errors=True)
        (self.net / "brport").mkdir(parents=True)
        (self.net / "brport/bridge").symlink_to("../../br0")
        (self.net / "ifindex").write_text("12\n")
        (self.net / "flags").write_text("0x1003\n")
        self.set(chanspec=AFTER_BOOT["chanspec"], monitor="0", collect="00")

    def settle(self):
        """Wait until the watchdog sleeps, and until a stand-in agent that it started has got going."""
        assert select.select([self._asleep], [], [], DEADLINE_S)[0], self.says("log")
        os.read(self._asleep, 1)
        if (pid := self.says("agent.pid")) and (self.root / "opt/bin/python3").is_symlink():
            wait_for(lambda: not alive(pid) or os.path.realpath(f"/proc/{pid}/fd/0").endswith("never"), "the agent")
        return self

    def tick(self, count=1):
        """Ten seconds pass, in which the agent reports what the radio gave it."""
        for _ in range(count):
            self.now += 10
            unfiltered = not any(base64.b64decode(self.get("params"))[4:8])
            if self.get("collect") == "01" and self.get("stalled") == "no":
                beacons = unfiltered and self.get("interface") != "eth5"  # At 2.4 GHz they give no CSI.
                senders = [DEVICE] * self.devices_send + [ACCESS_POINT] * beacons
                datagram_filter = DatagramFilter()
                datagram_filter.senders = self.selection.senders
                passed = datagram_filter.apply(
                    [(self.now, payload(sender=sender)) for sender in senders], self._counters
                )
                self._counters.sent += len(self.selection.apply(passed, self._counters, self.now))
            if self.agent_beats and alive(self.says("agent.pid")):
                self.report()
            os.write(self._wake, b"\n")
            self.settle()
        return self

    def report(self):
        self._agent.report(self._counters, "connected", self.selection, "", self.now)

    def _fifo(self, name):
        os.mkfifo(self.root / "radio" / name)
        return os.open(self.root / "radio" / name, os.O_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        unexpected, log = [call for call in self.calls() if "UNEXPECTED" in call], self.says("log")
        self.power_cycle()
        for fifo in (self._asleep, self._wake, self._never):
            os.close(fifo)
        assert not unexpected and ".sh: " not in log, log


def collects(router):
    state = [router.get(name) for name in ("driver", "isup", "monitor", "collect", "chanspec", "params")]
    return state == ["nexmon", "1", "1", "01", "0xe29b, 157/80", ONE_DEVICE] and not (router.net / "brport").exists()


def flash(router):
    return {path: path.lstat().st_mtime_ns for path in (router.root / "jffs").rglob("*") if path.is_file()}


def alive(pid):
    """A zombie is not."""
    with suppress(OSError):
        return bool(pid and Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z")
    return False
