"""The hub on aarch64, under qemu-user, beside this machine's own positions: `make check-aarch64`.

It is outside the quick tests because it fetches an arm64 Python, and the hub's dependencies for it.
"""

import csv
import io
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from edge.cli import main as csiloc
from edge.csi.mac import format_mac
from tests.router.aarch64_check import unpack_arm64
from tests.support.flat import PHONE
from tests.support.live import agents
from tests.support.tools import need
from tests.support.waiting import Process, free_port, wait_for

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def emulated(tmp_path_factory):
    """The command `csiloc` on aarch64."""
    folder = tmp_path_factory.mktemp("arm64")
    root, wanted = unpack_arm64(folder, "3.11"), tomllib.loads((ROOT / "pyproject.toml").read_text())
    platforms = [f"--platform=manylinux{glibc}_aarch64" for glibc in ("2014", "_2_17", "_2_26", "_2_27", "_2_28")]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:", "--python-version=3.11"]
    subprocess.run([*pip, *platforms, f"--target={folder / 'site'}", *wanted["project"]["dependencies"]], check=True)
    # ONNX Runtime reads what the processor is, and would get this machine's. These are a Raspberry Pi 4's cores.
    core = "Features\t: fp asimd crc32 cpuid\nCPU implementer\t: 0x41\nCPU architecture: 8\nCPU part\t: 0xd08\n\n"
    (root / "proc").mkdir(exist_ok=True)
    (root / "proc/cpuinfo").write_text("".join(f"processor\t: {number}\n{core}" for number in range(os.cpu_count())))
    paths = f"PYTHONHOME={root}/usr", f"PYTHONPATH={ROOT}:{folder / 'site'}"
    python = [need("env"), *paths, need("qemu-aarch64"), "-cpu", "cortex-a72", "-L", root, root / "usr/bin/python3.11"]
    assert subprocess.check_output([*python, "-c", "import os; print(os.uname()[4])"], text=True) == "aarch64\n"
    return [*python, "-m", "edge"]


def positions(rows):
    return np.array([[row[key] for key in ("time", "x", "y")] for row in rows], float)


@pytest.fixture
def native(flat, capsys):
    assert csiloc(["locate", str(flat.default_model), str(flat.walk)]) == 0
    return positions(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def test_a_replay_gives_the_same_positions(flat, emulated, native):
    text = subprocess.check_output([*emulated, "locate", flat.default_model, flat.walk], text=True)
    replayed = positions(csv.DictReader(io.StringIO(text)))
    gaps = np.hypot(*(replayed - native).T[1:])
    print(f"{len(gaps)} positions differ by up to {gaps.max():.3f} m")
    assert np.array_equal(replayed[:, 0], native[:, 0]) and gaps.max() < 0.05


def test_the_hub_gives_the_same_positions(flat, emulated, native, tmp_path):
    address, device = f"tcp://127.0.0.1:{free_port()}", f"--device=phone={format_mac(PHONE.mac)}"
    (tmp_path / "hub.toml").write_text(f'listen = "{address}"\nmax_age_s = 60\n')
    command = [*emulated, "hub", flat.default_model, "--config", tmp_path / "hub.toml", device]
    with Process(command, tmp_path / "hub.log") as hub:
        wait_for(lambda: "listening for agents" in hub.log, lambda: hub.log, 300)

        def printed():
            return [json.loads(line) for line in hub.log.splitlines() if line.startswith("{") and line.endswith("}")]

        with agents(tmp_path, flat.walk, address, lead_s=4) as (_, played_at):
            wait_for(lambda: len(printed()) >= 0.9 * len(native), lambda: hub.log, 300)
    live = positions(printed())
    nearest = abs(live[:, :1] - played_at(native[:, 0])).argmin(1)
    gaps = np.hypot(*(live - native[nearest]).T[1:])
    print(f"{len(gaps)} positions differ by a median of {np.median(gaps):.3f} m, and up to {gaps.max():.3f} m")
    assert np.median(gaps) < 0.05
