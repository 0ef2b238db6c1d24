"""`csiloc service`: a folder's unit, in the real systemctl's offline mode, and the hub that it starts."""

import os
import pwd
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest

from edge.cli import main
from edge.hub.sources.nexmon.keys import add_key
from edge.service import folder as service_folder
from edge.service import systemctl
from tests.support.flat import PATIENT_S, SITE
from tests.support.hub.systemd import check_trace, exposure, notifications, traced
from tests.support.live import Feeder
from tests.support.tools import need
from tests.support.waiting import Process, free_port
from tests.support.web import Client

UNIT = Path("root/etc/systemd/system/csiloc-hub@home.service")
WANTED = UNIT.parent / "multi-user.target.wants" / UNIT.name
PHONE = "02:00:00:00:00:01"
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away, or change services")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    need("systemctl")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.chdir(tmp_path)
    Path("home").mkdir()
    Path("home/site.toml").write_text(SITE)
    return tmp_path / "home"


def service(*words):
    return main(["service", *map(str, words), "--root", "root"])


def values(key, unit=UNIT):
    return re.findall(rf"(?m)^{key}=(.*)", unit.read_text())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@contextmanager
def started(command, port, log):
    """The hub that a command starts, and a client for its page."""
    with Process(command, Path(log).absolute(), cwd="/") as hub:
        hub.logged("listening for agents")
        yield hub, Client(None, f"http://127.0.0.1:{port}/")
        assert hub.stop() == 0


def test_the_service_and_a_copy_of_its_folder_have_the_same_routers_devices_and_page(home, flat, tmp_path, capsys):
    shutil.copy(flat.model, home / "model.onnx")
    shutil.copytree(flat.survey, home / "survey")
    (home / "hub.toml").write_text(f'max_age_s = {PATIENT_S}\nweb_token_file = "web-token"')
    for router in flat.steps:  # Each router keeps the copy that its bundle brought.
        shutil.copy(add_key(home / "keys", router), f"{router}.secret")
    keys, address, port = {it: Path(f"{it}.secret") for it in flat.steps}, f"tcp://127.0.0.1:{free_port()}", free_port()
    flags = "--listen", address, "--web", f"127.0.0.1:{port}", "--device", "tag=02:00:00:00:00:77"

    def site_as_seen(page):
        with Feeder(address, flat.steps, keys=keys):
            health = page.get("health", lambda it: it.get("devices", {}).get("phone", {}).get("home"), **token)
        assert page.ask("GET", "/").status == 401 and not health["dropped"]["refused"]
        setup = page.get("setup", **token)
        return sorted(health["routers"]), sorted(health["devices"]), health["model"], setup["site"], setup["takes"]

    by_hand = [sys.executable, "-m", "edge", "hub", home / "site.toml", "--config", home / "hub.toml"]
    with started([*by_hand, "--keys", home / "keys", *flags], port, "by-hand.log") as (_, page):
        token = {"Authorization": "Bearer " + (home / "web-token").read_text().strip()}
        assert page.ask("POST", "/api/devices", {"name": "phone", "mac": PHONE}, **token).status == 200
        before = site_as_seen(page)
    assert before[:2] == (["a", "b", "c"], ["phone", "tag"]) and before[-1]

    assert service("install", "home", "--keys", "home/keys", *flags) == 0
    assert "routers  a, b, c\ndevices  tag, phone\n" in capsys.readouterr().out
    command = shlex.split(values("ExecStart")[0])
    with notifications() as (notify, said), started(["env", notify, *traced(command)], port, "unit.log") as (_, page):
        assert {b"READY=1", b"WATCHDOG=1"} <= said()
        assert site_as_seen(page) == before
        shutil.copytree(home, "backup")
    check_trace(UNIT.read_text(), home)

    shutil.rmtree(home)
    with started([*command[:-1], tmp_path / "backup"], port, "backup.log") as (_, page):
        assert site_as_seen(page) == before


def test_the_doctor_blames_the_keys_if_new_ones_replaced_those_of_the_bundles(home, flat, capsys):
    bundled, address = {it: add_key("earlier", it) for it in flat.steps}, f"tcp://127.0.0.1:{free_port()}"
    for router in flat.steps:
        add_key(home / "keys", router)
    with Feeder(address, flat.steps, keys=bundled):
        assert main(["doctor", "home", "--listen", address, "--web", "127.0.0.1:0", "--seconds", "3"]) == 1
    said = capsys.readouterr().out
    assert "FAIL  keys: " in said and "ok    keys" not in said and "cable" not in said


def test_an_empty_folder_starts_too(home):
    (home / "site.toml").unlink()
    port = free_port()
    assert service("install", "home", "--listen", "127.0.0.1:0", "--web", f"127.0.0.1:{port}") == 0
    command = shlex.split(values("ExecStart")[0])
    with notifications() as (notify, said), started(["env", notify, *command], port, "unit.log") as (_, page):
        assert b"READY=1" in said() and page.ask("GET", "/").status == 200


@pytest.mark.parametrize("name", ["home", 'Zoë\'s 100% "flat" $HOME; \\', "ends in a space "])
def test_systemd_reads_any_folders_name_back(home, name, monkeypatch):
    folder = home.rename(home.with_name(name))
    assert service("install", folder, "--name", "home") == 0
    assert WANTED.is_symlink() and exposure(UNIT.absolute()) < 2.5
    monkeypatch.setenv("SYSTEMD_LOG_LEVEL", "debug")  # It then prints the unit as it understood it.
    dump = subprocess.run(["systemd-analyze", "verify", UNIT.absolute()], capture_output=True, text=True).stdout
    assert f"WorkingDirectory: {folder}\n" in dump and f"ReadWritePaths: {folder}\n" in dump
    shown = re.search("Command Line: (.*)", dump)[1]
    assert shlex.split(shown)[-1].replace("\\$", "$").replace("$$", "$") == str(folder)


def test_flags_join_the_users_own_settings_and_installing_again_changes_nothing(home, caplog):
    own = "# Mine.\nprompt_hz = 5\n\n[[device]]  # The cat.\nname = 'cat'\nmac = '02:00:00:00:00:09'"
    (home / "hub.toml").write_text(own)
    flags = "--mqtt", "mqtts://me@broker.test", "--device", f"Zoë={PHONE}", "--rate", "2", "--no-https"
    assert service("install", "home", *flags) == 0 and "no password for the broker" in caplog.text
    text, before = (home / "hub.toml").read_text(), contents(".")
    assert own in text and tomllib.loads(text) == {
        "https": False,
        "rate_hz": 2,
        "prompt_hz": 5,
        "device": [{"name": "cat", "mac": "02:00:00:00:00:09"}, {"name": "Zoë", "mac": PHONE}],
        "mqtt": {"url": "mqtts://broker.test:8883", "username": "me"},
    }
    assert service("install", "home", *flags) == service("install", "home") == 0 and contents(".") == before


def test_what_lies_outside_the_folder_is_named_and_stays_in_reach(home, caplog):
    add_key("elsewhere/keys", "a")
    Path("disk").mkdir()
    (home / "survey").symlink_to("../disk")
    assert service("install", "home", "--keys", "elsewhere/keys") == 0
    outside = [str(home.parent / name) for name in ("disk", "elsewhere/keys")]
    assert [path.strip('"') for path in values("ReadWritePaths")] == [str(home), *outside]
    assert all(f"{path}: lies outside the folder" in caplog.text for path in outside)


def write(path, text=""):
    def spoil():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "words", "message"),
    [
        (write("home/model.onnx"), "install home", "new ones would lock every router out"),
        (write("home/survey/door/a.pcap"), "install home", "new ones would lock every router out"),
        (write("home/wknn.onnx"), "install home", "a service looks for model.onnx"),
        (write("home/site.toml", "name = 1 2"), "install home --rate 2", "site.toml: line 1"),
        (write("home/hub.toml", "rate_hz = 5"), "install home --rate 2", "says otherwise than these flags"),
        (write("other.toml"), "install home --config other.toml", "move the file there"),
        (write(UNIT, "[Unit]"), "install home", "remove that service, or give another --name"),
        (write(UNIT, "[Unit]"), "remove home", "is not for"),
        (write("x"), "install hom", "is not a folder"),
        (write("x"), "install home --name ../x", "cannot name a service"),
        (write("x"), "remove home", "has no service"),
        (write("a\nb/site.toml", SITE), "install a\nb --rate 2", "cannot use a path with such characters"),
    ],
)
def test_a_refusal_changes_nothing(capsys, spoil, words, message):
    spoil()
    before = contents(".")
    assert service(*words.split(" ")) == 2 and message in capsys.readouterr().err
    assert contents(".") == before


def test_a_name_serves_one_folder_until_it_is_removed(home):
    shutil.copytree(home, "copy/home")
    assert (service("install", "home"), service("install", "copy/home")) == (0, 2)
    before = contents(home)
    assert service("remove", "home") == 0
    assert not UNIT.exists() and not WANTED.is_symlink() and contents(home) == before
    WANTED.parent.mkdir(exist_ok=True)
    WANTED.symlink_to("../csiloc-hub@.service")
    assert service("install", "copy/home") == 2
    WANTED.unlink()
    assert service("install", "copy/home") == 0


@as_root
def test_it_runs_as_the_folders_owner_who_must_own_its_secrets(home, capsys):
    nobody = pwd.getpwnam("nobody")
    os.chown(home, nobody.pw_uid, nobody.pw_gid)
    assert service("install", "home", "--rate", "2") == 0
    assert values("User") == ["nobody"] == [(home / "hub.toml").owner()]
    add_key(home / "keys", "a")
    assert service("install", "home") == 2 and "run: sudo chown -R nobody: " in capsys.readouterr().err


@pytest.fixture
def booted(tmp_path, monkeypatch):
    """Stand-ins for a running systemd, which note their calls. The file `fails` makes a start fail."""
    scripts = {
        "systemctl": 'echo "$*" >>calls; [ "$1" != show ] || cat active; [ "$1" != restart ] || [ ! -e fails ]',
        "journalctl": "echo 'csiloc: the reason'",
    }
    for name, script in scripts.items():
        write(f"bin/{name}", f"#!/bin/sh\n{script}\n")()
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    monkeypatch.setattr(systemctl, "UNITS", UNIT.parent.absolute())
    monkeypatch.setattr(systemctl, "BOOTED", tmp_path)
    monkeypatch.setattr(service_folder, "TEMPORARY", ())
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    Path("active").write_text("inactive")
    Path("home/hub.toml").write_text(f'listen = "127.0.0.1:{(port := free_port())}"\nweb = "127.0.0.1:0"')
    return port


def test_a_live_service_is_started_once_its_ports_are_free_and_says_why_it_failed(booted, capsys):
    install = ["service", "install", "home"]
    with socket.create_server(("127.0.0.1", booted)):
        assert main(install) == 2 and "stop the hub that you started by hand" in capsys.readouterr().err
        assert not UNIT.exists()
        Path("active").write_text("active")  # Then the port is the service's own.
        assert main(install) == 0
    Path("fails").touch()
    assert main(install) == 2 and "csiloc: the reason" in capsys.readouterr().err
    assert main(["service", "remove", "home"]) == 0
    calls = [
        line.removesuffix(f" {UNIT.name}") for line in Path("calls").read_text().splitlines() if "show" not in line
    ]
    assert calls == [*["enable", "daemon-reload", "restart"] * 2, "disable --now", "daemon-reload"]


@pytest.mark.parametrize(
    ("target", "value", "message"),
    [
        ("os.geteuid", lambda: 1000, "run: sudo "),
        ("edge.service.systemctl.BOOTED", Path("missing"), "use a container"),
        ("edge.service.folder.TEMPORARY", (Path("/"),), "move it to your home"),
    ],
)
def test_where_no_service_can_run_none_is_written(booted, monkeypatch, capsys, target, value, message):
    monkeypatch.setattr(target, value)
    assert main(["service", "install", "home"]) == 2 and message in capsys.readouterr().err
    assert not UNIT.exists()
