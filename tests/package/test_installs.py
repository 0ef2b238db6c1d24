"""Installs on other machines: the CPU build of PyTorch, numpy 2.0.0, and a system that cannot wait on pipes."""

import os
import select
import stat
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from edge.agent.sources import Pipe
from edge.csi.readings import FeatureSettings, read_sounder
from tests.support.radio.nexmon import pcap, recording
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("reachable", [True, False])
def test_torch_comes_from_the_index_of_cpu_builds_if_that_can_be_reached(tmp_path, reachable):
    (index := tmp_path / "index/torch").mkdir(parents=True)
    with zipfile.ZipFile(wheel := index / "torch-2.13.0+cpu-py3-none-any.whl", "w") as archive:
        files = {"METADATA": "Metadata-Version: 2.1\nName: torch\nVersion: 2.13.0+cpu\n", "RECORD": ""}
        for name, text in (files | {"WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n"}).items():
            archive.writestr(f"torch-2.13.0+cpu.dist-info/{name}", text)
    (index / "index.html").write_text(f'<a href="{wheel.name}">torch</a>' * reachable)
    (pip := tmp_path / "pip").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m pip "$@" --target "{tmp_path}/site"\n')
    pip.chmod(0o755)
    environment = {"PATH": os.defpath, "PIP_CONFIG_FILE": os.devnull, "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    environment["TORCH_INDEX"] = index.parent.as_uri()
    done = subprocess.run(["sh", ROOT / "deploy/torch.sh", pip], env=environment, capture_output=True, text=True)
    assert (done.returncode, "several GB" in done.stderr) == (0, not reachable)
    assert (tmp_path / "site/torch-2.13.0+cpu.dist-info").exists() == reachable
    assert all("torch.sh" in (ROOT / name).read_text() for name in ("Makefile", "Dockerfile"))


def test_a_sounder_is_read_with_the_inverse_that_numpy_2_0_0_gives(monkeypatch):
    unique = np.unique
    monkeypatch.setattr(np, "unique", lambda *a, **k: ((found := unique(*a, **k))[0], found[1].reshape(-1, 1)))
    readings = read_sounder(np.zeros(2), np.zeros(2), np.array([20.0, 60]), np.full(2, -60.0), FeatureSettings("cir"))
    assert readings.power_dbm[:, 0] == pytest.approx([-57], abs=0.02)


def test_the_agent_reads_a_pipe_where_only_sockets_can_be_waited_on(monkeypatch):
    def only_sockets(descriptors, *rest, real=select.select):
        if not all(stat.S_ISSOCK(os.fstat(each).st_mode) for each in descriptors):
            raise OSError(10038, "An operation was attempted on something that is not a socket")
        return real(descriptors, *rest)

    monkeypatch.setattr(select, "select", only_sockets)
    (reading, writing), heard = os.pipe(), []
    source = Pipe(reading, "standard input")
    with open(writing, "wb") as pipe:
        pipe.write(pcap(recording(frames=3)))
    wait_for(lambda: heard.extend(source.read(0.05)) or source.ended)
    os.close(reading)
    assert len(heard) == 12
