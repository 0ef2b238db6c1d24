"""`csiloc router`. Install, status and uninstall go through ssh to an sshd of the test's own on loopback."""

import base64
import getpass
import os
import re
import shlex
import subprocess
import sys
import tarfile
import zipfile
from importlib.metadata import files
from pathlib import Path

import pytest

from edge.cli import main
from edge.hub.sources.nexmon.keys import add_key
from edge.router.wheel import _fetch
from tests.support.router.collector import Sink
from tests.support.router.elf import DRIVER
from tests.support.router.merlin import SITE, Merlin, alive
from tests.support.routers import write_wheels
from tests.support.tools import need
from tests.support.waiting import Process, free_port, wait_for

WHEEL = "pyzmq-27.0.0-cp311-cp311-manylinux_2_27_aarch64.manylinux_2_28_aarch64.whl"
BUNDLE = f"router bundle site.toml hall --hub tcp://hub.invalid:5555 --out hall.tar.gz --pyzmq {WHEEL}"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)
    add_key("keys", "hall")
    with zipfile.ZipFile(WHEEL, "w") as wheel:
        for name in ("zmq/__init__.py", "zmq/_zmq.cpython-311-aarch64-linux-gnu.so", "zmq/tests/a.py", "z/LICENSE.md"):
            wheel.writestr(name, name)
    return tmp_path


def unpacked():
    with tarfile.open("hall.tar.gz") as archive:
        return {entry.name.removeprefix("csiloc/"): archive.extractfile(entry).read() for entry in archive}


def settings():
    return dict(word.split("=", 1) for word in shlex.split(unpacked()["settings"].decode(), comments=True))


def test_params_match_the_upstream_tool(shared, capsys):
    rows = [line.split("\t") for line in (shared / "captures/makecsiparams.tsv").read_text().splitlines()[1:]]
    found = [(main(["router", "params", *words.split()]), capsys.readouterr().out) for words, _ in rows]
    assert rows and found == [(2, "") if output == "refused" else (0, output + "\n") for _, output in rows]


@pytest.mark.parametrize("channel", ["5g40u", "40/40", "0xD926"])
def test_params_take_the_upstream_tools_other_spellings(capsysbinary, channel):
    main(f"router params -c{channel} -C017 -N1 -m 1:2:3:4:5:6 -m 0a:0b:0c:0d:0e:0f -r".split())
    assert capsysbinary.readouterr().out == bytes.fromhex("26d9 01 1f 0000 0200 010203040506 0a0b0c0d0e0f") + bytes(14)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("router params -C 1 -N 1", "needs a channel"),
        ("router params -c 36/80 -C 16 -N 1", "-C '16': out of range"),
        ("router params -c 36/80 -C 1 -N 1 -d soon", "-d 'soon'"),
        ("router params -c 36u -C 1 -N 1", "no channel 36u"),
        ("router params -c 0x229b -C 1 -N 1", "no channel's chanspec"),
        ("router params -c 36/160 -C 1 -N 1", "no channel 36/160"),
        ("router params -c 36 -C 1 -N 1 -m " + ",".join(["02:00:00:00:00:01"] * 5), "4 senders at most"),
        (BUNDLE.replace(" hall ", " attic ") + " --all-devices", "site.toml: has no router 'attic'; name one of hall"),
        (BUNDLE.replace(" hall ", " den ") + " --all-devices", "'den' has no key; make one"),
        (BUNDLE + " --device phone=02", "--device: '02' is not a MAC"),
        (BUNDLE + " --all-devices --hub tcp://0.0.0.0:5555", "not an address to connect to"),
        (BUNDLE + " --all-devices --country Germany", "two letters"),
        (BUNDLE + " --all-devices --max-rate 0", "--max-rate 0"),
        (BUNDLE + " --all-devices --pyzmq pyzmq-27-cp311-cp311-manylinux_2_28_aarch64.whl", "cannot load it"),
        (BUNDLE + " --all-devices --pyzmq pyzmq-27-cp311-cp311-manylinux2014_x86_64.whl", "cannot load it"),
        (BUNDLE.partition("--pyzmq")[0] + "--all-devices --python 3.9", "needs 3.11 or newer"),
        ("router install site.toml 127.0.0.1", "site.toml: not a whole bundle"),
        ("router status -- -oProxyCommand=true", "is not an address"),
        ("router status 127.0.0.1:22", "give a port with --port"),
    ],
)
def test_bad_input_is_named(folder, monkeypatch, capsys, words, message):
    monkeypatch.setenv("PATH", "")  # So that no ssh can start.
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err and not Path("hall.tar.gz").exists()


def test_a_bundle_is_private_repeatable_and_holds_only_its_own_key(folder):
    other = add_key("keys", "den")
    assert main([*BUNDLE.split(), "--device", "phone=02-00-00-00-00-01"]) == 0
    first, contents = Path("hall.tar.gz").read_bytes(), unpacked()
    assert Path("hall.tar.gz").stat().st_mode & 0o777 == 0o600
    assert contents["router.secret"] == Path("keys/routers/hall.secret").read_bytes()
    assert not {other.read_bytes(), Path("keys/hub.secret").read_bytes()} & set(contents.values())
    assert {"csiloc.sh", "lib/edge/agent/cli.py", "lib/zmq/_zmq.so", "lib/z/LICENSE.md"} <= contents.keys()
    assert "lib/zmq/tests/a.py" not in contents
    main([*BUNDLE.split(), "--device", "02:00:00:00:00:01"])
    assert Path("hall.tar.gz").read_bytes() == first


@pytest.mark.parametrize(("python", "abi"), [("3.11.10", "cp311"), ("3.12.0", "abi3"), ("3.13.9", "abi3")])
def test_the_default_bundle_has_a_pyzmq_for_whichever_python_the_router_has(folder, monkeypatch, python, abi):
    """Pip is the real one, with a folder of two wheels for its index."""
    for tags in ("cp311-cp311", "cp312-abi3"):
        with zipfile.ZipFile(f"pyzmq-27.1.0-{tags}-manylinux_2_26_aarch64.whl", "w") as wheel:
            wheel.writestr("zmq/__init__.py", f"ABI = {tags[6:]!r}")
            wheel.writestr("pyzmq-27.1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: pyzmq\nVersion: 27.1.0\n")
            wheel.writestr("pyzmq-27.1.0.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))
    assert main([*BUNDLE.partition("--pyzmq")[0].split(), "--all-devices"]) == 0
    with tarfile.open("hall.tar.gz") as archive:
        archive.extractall()
    with Merlin(folder / "router") as router:
        router.use_python(f'[ "$1" != -V ] || {{ echo Python {python} && exit; }}')
        script = f"HERE={folder}/csiloc; . $HERE/common.sh; exec_python -c 'import zmq; print(zmq.ABI)'"
        assert router.shell("-c", script).stdout == abi + "\n"


def test_a_bundle_for_2_4_ghz_is_marked(folder, caplog):
    Path("site.toml").write_text(SITE.replace("157", "6").replace("80", "20"))
    assert main(BUNDLE.split()) == 0
    assert settings()["INTERFACE"] == "eth5" and "less well attested" in caplog.text


def test_wheels_for_both_pythons_make_a_bundle_offline(folder, capsys):
    later = WHEEL.replace("cp311-cp311", "cp312-abi3")
    Path(later).write_bytes(Path(WHEEL).read_bytes())
    assert main([*BUNDLE.split(), "--all-devices", "--pyzmq", later]) == 0
    assert {"lib/cp311/zmq/__init__.py", "lib/abi3/zmq/__init__.py"} <= unpacked().keys()
    assert main([*BUNDLE.split(), "--all-devices", "--pyzmq", WHEEL]) == 2
    assert "same Python" in capsys.readouterr().err


@pytest.mark.parametrize(("count", "in_firmware"), [(4, 4), (5, 0)])
def test_past_four_devices_only_the_agent_filters(folder, count, in_firmware):
    macs = [f"02:00:00:00:00:0{number}" for number in range(count)]
    assert main([*BUNDLE.split(), "--insecure", *(f"--device={mac}" for mac in macs)]) == 0
    assert settings()["DEVICES"].split() == macs and base64.b64decode(settings()["PARAMS"])[6] == in_firmware
    assert "router.secret" not in unpacked()


@pytest.fixture
def ssh(folder):
    """A stand-in router behind an sshd, and the words that reach it."""
    sshd, port = need("sshd"), free_port()
    for name in ("host", "user"):
        subprocess.run([need("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", name], check=True)
    Path("known_hosts").write_text(f"[127.0.0.1]:{port} {Path('host.pub').read_text()}")
    if os.geteuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)
    with Merlin(folder / "router") as router:
        Path("sshd_config").write_text(f"""
            ListenAddress 127.0.0.1:{port}
            HostKey {folder}/host
            AuthorizedKeysFile {folder}/user.pub
            PidFile none
            StrictModes no
            ForceCommand env -i CSILOC_ROOT={router.root} PATH={router.root}/bin sh -c "$SSH_ORIGINAL_COMMAND"
        """)
        with Process([sshd, "-D", "-e", "-f", folder / "sshd_config"], folder / "sshd.log") as server:
            server.logged("listening")
            options = f"IdentityFile={folder}/user IdentityAgent=none UserKnownHostsFile={folder}/known_hosts"
            options += " BatchMode=yes KexAlgorithms=curve25519-sha256"
            yield router, [f"{getpass.getuser()}@127.0.0.1", f"--port={port}", *(f"-o{it}" for it in options.split())]


def test_install_status_and_uninstall_over_ssh_with_the_real_agent(ssh, capfd):
    router, address = ssh
    router.use_python()
    with Sink(keys="keys") as sink:
        bundle = [*BUNDLE.split(), "--all-devices", "--hub", sink.address]
        assert main(bundle) == 0
        assert main(["router", "install", "hall.tar.gz", *address]) == 2
        assert "the agent does not load" in capfd.readouterr().err
        with zipfile.ZipFile(WHEEL, "w") as wheel:  # This computer's pyzmq stands for the router's.
            for file in files("pyzmq"):
                if file.suffix != ".pyc":
                    wheel.write(file.locate(), file)
        assert main(bundle) == 0
        Path("dhd.ko").write_bytes(DRIVER)
        (router.root / "jffs/dhd.ko").unlink()
        assert main(["router", "install", "hall.tar.gz", *address, "--driver", "dhd.ko"]) == 0
        radio_boot = router.settle().says("radio_boot")
        assert sink.beat(lambda heartbeat: heartbeat.radio_boot == radio_boot) and sink.owners == {"hall"}
        wait_for(lambda: "hub connected" in router.says("agent"))
        assert main(["router", "status", *address]) == 0
        assert "state      waiting" in capfd.readouterr().out
        (router.root / "jffs/dhd.ko").unlink()
        router.restart_wireless()
        router.agent_beats = False
        router.tick()
        sink.beat(lambda heartbeat: "dhd.ko is missing; build" in "".join(heartbeat.problems))
    assert (router.installed / "router.secret").stat().st_mode & 0o777 == 0o600
    assert not list(router.installed.rglob("*.pyc")) and os.listdir(router.root / "tmp") == ["csiloc"]
    agent = router.says("agent.pid")
    assert main(["router", "uninstall", *address]) == 0
    assert not alive(agent) and not router.installed.exists()
    assert main(["router", "status", *address]) == 1
    assert main(["router", "status", "nobody@127.0.0.1", *address[1:]]) == 2
    out, err = capfd.readouterr()
    assert "not installed" in out and "ssh failed; check" in err


def test_offline_the_message_has_commands_that_fetch_both_wheels(folder, monkeypatch, capsys):
    _fetch.cache_clear()
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.delenv("PIP_FIND_LINKS", raising=False)
    bundle = [*BUNDLE.partition("--pyzmq")[0].split(), "--all-devices"]
    assert main(bundle) == 2
    monkeypatch.setenv("PIP_FIND_LINKS", str(write_wheels(folder / "index")))
    for line in re.findall("`(pip download .*?)`", capsys.readouterr().err):
        subprocess.run([sys.executable, "-m", *shlex.split(line), "--dest=fetched"], check=True)
    wheels = [f"--pyzmq={wheel}" for wheel in (folder / "fetched").iterdir()]
    assert len(wheels) == 2 and main([*bundle, *wheels]) == 0
