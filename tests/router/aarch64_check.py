"""A real bundle's agent on both generations of Python, for aarch64, under qemu-user: `make check-aarch64`.

It is outside the quick tests because it fetches pyzmq's wheel and Debian's arm64 Pythons, which it unpacks in a
temporary folder. Apt works on private state, so the machine's own packages and architectures stay as they are.
"""

import re
import subprocess
import tarfile

import pytest

from edge.agent.pcap import CaptureParser
from edge.cli import main
from edge.hub.sources.nexmon.keys import add_key
from edge.router.wheel import ROUTER_GLIBC
from tests.support.router.chain import HUB, pick_a_device
from tests.support.router.collector import Sink
from tests.support.router.merlin import SITE, Merlin
from tests.support.tools import need

RELEASES = {"3.11": "bookworm", "3.13": "trixie"}  # Entware's older and present Python, and the Debian that has each.
KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
AGENT = "-m", "edge.agent", "--name", "hall", "--key", "csiloc/router.secret"


def unpack_arm64(folder, version):
    for part in ("lists/partial", "cache/archives/partial", "root"):
        (folder / part).mkdir(parents=True)
    (folder / "status").touch()
    wanted = "Origin: Debian", "Label: Debian"
    mirrors = subprocess.check_output([need("apt-get"), "indextargets", "--format=$(REPO_URI)", *wanted], text=True)
    assert mirrors, "apt knows no Debian mirror; run apt-get update"
    (folder / "sources.list").write_text(f"deb [signed-by={KEYRING}] {mirrors.split()[0]} {RELEASES[version]} main\n")
    options = {
        "Dir::Etc::SourceList": folder / "sources.list",
        "Dir::Etc::SourceParts": folder / "cache/archives/partial",
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State::Lists": folder / "lists",
        "Dir::State::status": folder / "status",
        "Dir::State::extended_states": folder / "extended_states",
        "Dir::Cache": folder / "cache",
    }
    apt = [need("apt-get"), "-qq", *(f"-o{name}={value}" for name, value in options.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run(
        [*apt, "install", "--download-only", "--no-install-recommends", f"python{version}", "libstdc++6"], check=True
    )
    for package in (folder / "cache/archives").glob("*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, folder / "root"], check=True)
    if not (folder / "root/lib").exists():  # Later releases keep the loader under /usr.
        (folder / "root/lib").symlink_to("usr/lib")
    return folder / "root"


@pytest.fixture(scope="module", params=RELEASES)
def emulated(request, tmp_path_factory):
    """The command of an aarch64 Python that has only its standard library."""
    qemu, root = need("qemu-aarch64"), unpack_arm64(tmp_path_factory.mktemp("arm64"), request.param)
    command = [
        need("env"),
        f"PYTHONHOME={root}/usr",
        qemu,
        "-L",
        root,
        root / f"usr/bin/python{request.param}",
        "-S",
        "-P",
    ]
    said = subprocess.check_output([*command, "-c", "import os, sys; print(os.uname()[4], sys.version)"], text=True)
    assert said.startswith(f"aarch64 {request.param}.")
    return command


@pytest.fixture
def python(emulated, tmp_path):
    """That Python as the unpacked bundle's hooks start it, under BusyBox."""
    with Merlin(tmp_path / "router") as router:
        router.use_python(command=emulated)
        script = f'HERE={tmp_path}/csiloc; . $HERE/common.sh; exec_python "$@"'
        yield ["env", "-i", f"CSILOC_ROOT={router.root}", router.root / "bin/sh", "-c", script, "sh"]


@pytest.fixture(autouse=True)
def bundle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(SITE)
    add_key("keys", "hall")
    words = f"router bundle site.toml hall --hub {HUB} --out hall.tar.gz"
    assert main(words.split()) == 0
    with tarfile.open("hall.tar.gz") as archive:
        archive.extractall()


def test_the_bundles_agent_delivers_a_capture_with_curve(python, shared):
    capture = shared / "captures/ac86u_80_ubi_4x1_routerA.pcap"
    with Sink(keys="keys") as sink:
        flags = ["--hub", sink.address, "--pcap", capture, "--speed", "10"]
        subprocess.run([*python, *AGENT, *flags], check=True, timeout=120)
        assert sink.take(388) == [content for _, content in CaptureParser("capture").feed(capture.read_bytes())]
        assert sink.owners == {"hall"}


def test_it_installs_captures_from_an_interface_and_follows_the_hub(emulated, tmp_path):
    pick_a_device(tmp_path, (tmp_path / "hall.tar.gz").read_bytes(), emulated)


def test_its_libraries_ask_for_no_newer_glibc_than_entwares(tmp_path):
    libraries = b"".join(path.read_bytes() for path in tmp_path.glob("csiloc/lib/**/*.so*"))
    assert max(map(int, re.findall(rb"GLIBC_2\.(\d+)", libraries))) <= ROUTER_GLIBC
