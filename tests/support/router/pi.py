"""Raspberry Pis: a folder that stands for one, and the payloads of its chip."""

import io
import os
import re
import select
import shlex
import shutil
import signal
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from edge.csi import assemble_frames, pcap_header, pcap_records, read_capture
from edge.csi.subcarriers import receiver_filter, trusted
from tests.support.radio.nexmon import payload, stacked
from tests.support.waiting import DEADLINE_S

TOOLS = "cat chmod cp cut date dirname grep gzip mkdir mv rm sed sh tail tar tr true wc"
STAND_INS = "id ip iw nexutil nmcli rfkill sleep sudo systemctl"
WIFI, CABLE = "3: wlan0    inet 192.0.2.7/24\n", "2: eth0    inet 192.0.2.8/24\n"


class Pi:
    """This computer's own shell and tools, with pi_stand_ins.sh for the radio, sudo, systemctl and the clock."""

    def __init__(self, root):
        self.root, self.installed, self.state = root, root / "opt/csiloc-agent", root / "run/csiloc-agent"
        self.unit = root / "etc/systemd/system/csiloc-agent.service"
        self.environment = {"CSILOC_ROOT": str(root), "PATH": str(root / "usr/bin")}
        for folder in ("usr/bin", "radio", "opt", "tmp", "etc/systemd/system", "run/systemd/system"):
            (root / folder).mkdir(parents=True)
        (root / "sys/class/net/wlan0").mkdir(parents=True)
        (root / "sys/class/net/wlan0/flags").write_text("0x1002\n")
        for tool in TOOLS.split():
            (root / "usr/bin" / tool).symlink_to(shutil.which(tool))
        scripts = dict.fromkeys(STAND_INS.split(), Path(__file__).with_name("pi_stand_ins.sh").read_text())
        # The system's Python sees pyzmq. Its agent reads a pipe, so that nothing is captured on this computer.
        scripts["python3"] = f"""for word do shift
            case $word in --interface) set -- "$@" --pcap ;; wlan0) set -- "$@" - ;; *) set -- "$@" "$word" ;; esac
            done; exec {shlex.quote(sys.executable)} -P "$@" <>"$CSILOC_ROOT/radio/air"\n"""
        for name, script in scripts.items():
            (root / "usr/bin" / name).write_text(f"#!/bin/sh\n{script}")
            (root / "usr/bin" / name).chmod(0o755)
        self.set(firmware="nexmon", chanspec="0x1001, 1", monitor="0", collect="00", sudo="free", calls="")
        self.set(addresses=CABLE + WIFI)
        for name in ("asleep", "wake", "air"):
            os.mkfifo(root / "radio" / name)

    def set(self, **values):
        for name, value in values.items():
            (self.root / "radio" / name).write_text(value and value.rstrip() + "\n")

    def get(self, name):
        return (self.root / "radio" / name).read_text().strip()

    def shell(self, *words, **options):
        command = [self.root / "usr/bin/sh", *words]
        return subprocess.run(command, env=self.environment, capture_output=True, timeout=DEADLINE_S, **options)

    def install(self, bundle):
        with tarfile.open(fileobj=io.BytesIO(bundle)) as archive:
            archive.extractall(self.root / "tmp")
        return self.shell(self.root / "tmp/csiloc/csiloc.sh", "install", text=True)

    @contextmanager
    def service(self):
        """Run the installed unit's commands as systemd would, until the watchdog first sleeps."""
        start, after = (
            [self.root / "usr/bin/sh", self.root / script, action]
            for script, action in re.findall(r"(?m)^Exec\w+=/bin/sh /(\S+) (\w+)$", self.unit.read_text())
        )
        environment = self.environment | {"AS_ROOT": "0"}
        self._asleep, self._wake, self._air = (
            os.open(self.root / "radio" / n, os.O_RDWR) for n in ("asleep", "wake", "air")
        )
        os.write(self._air, pcap_header())
        with subprocess.Popen(start, env=environment, start_new_session=True) as watchdog:
            try:
                self._settle()
                yield
            finally:
                os.killpg(watchdog.pid, signal.SIGKILL)
                for fifo in (self._asleep, self._wake, self._air):
                    os.close(fifo)
        subprocess.run(after, env=environment, check=True, timeout=DEADLINE_S)
        assert "UNEXPECTED" not in self.get("calls")

    def tick(self):
        os.write(self._wake, b"\n")
        self._settle()

    def hear(self, payloads, time):
        os.write(self._air, pcap_records(payloads, np.full(len(payloads), time)))

    def _settle(self):
        assert select.select([self._asleep], [], [], DEADLINE_S)[0], "the watchdog never slept"
        os.read(self._asleep, 1)


def pi_payloads(frames):
    """What a Pi's chip would send of the first core of a twin's 80 MHz frames. Its own filter is not known."""
    csi = frames.csi[:, 0] * trusted(80) / receiver_filter(80)
    parts = np.stack([csi.real, csi.imag], -1) * (1000 / abs(csi).max(1))[:, None, None]
    rows = zip(frames.sequence.tolist(), frames.sender.tolist(), frames.power_dbm[:, 0], parts, strict=True)
    return stacked(
        [
            payload(
                0,
                0,
                number,
                sender,
                chip="43455c0",
                rssi=int(dbm),
                powers=(int(dbm), 0, 0, 0),
                csi=own.astype("<i2").tobytes(),
            )
            for number, sender, dbm, own in rows
        ]
    )


def as_pi(folder, router):
    """Rewrite a router's captures below a folder as a Pi's."""
    for path in folder.rglob(f"{router}.pcap"):
        frames = assemble_frames(read_capture(path))
        path.write_bytes(pcap_header() + pcap_records(pi_payloads(frames), frames.time))
