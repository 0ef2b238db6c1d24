"""`trainer demo` as a user runs it, and the processes that it must not leave."""

import os
import pty
import re
import signal
import subprocess
import sys
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.broker import Subscriber
from tests.support.waiting import DEADLINE_S, wait_for
from trainer.demo.broker import start_broker
from trainer.demo.processes import DemoError, Processes, free_ports
from trainer.demo.run import QUICK
from trainer.methods import DEFAULT_METHOD, find_method
from trainer.options import parse_options

pytestmark = pytest.mark.skipif(not Path("/proc/self/environ").exists(), reason="finding stray processes needs /proc")

SITE = """
name = "den"
outline = [[0, 0], [5, 0], [5, 4], [0, 4]]
router = [{ name = "a", position = [0.4, 0.4, 2] }, { name = "b", position = [4.6, 0.4, 2] }]
"""
TWO_FLOORS = """
format = 2
name = "den"
floor = [{ name = "low", outline = [[0, 0], [4, 0], [0, 3]] }, { name = "high", outline = [[0, 0], [4, 0], [0, 3]] }]
router = [{ name = "a", floor = "low", position = [3, 0.3, 2] }, { name = "b", floor = "high", position = [0.3, 2, 2] }]
"""
DEMO = [sys.executable, "-m", "trainer", "demo", "site.toml", "--method", "wknn"]
AS_ON_WINDOWS = """
import os, signal, subprocess, sys
import torch  # It has code of its own for Windows, which cannot run here.
for module, names in {signal: "SIGHUP", os: "killpg nice setsid"}.items():
    for name in names.split():
        delattr(module, name)
from trainer.cli import main
sys.exit(main(sys.argv[1:]))
"""


class Family:
    """A command in a folder of its own, and every process that it starts, known by a mark in their environment."""

    def __init__(self, folder, command, stdin):
        self._mark, self._output, self.scratch = uuid.uuid4().hex, folder / "output", folder / "scratch"
        self.scratch.mkdir()
        (folder / "site.toml").write_text(SITE)
        environment = os.environ | {"DEMO_MARK": self._mark, "TMPDIR": str(self.scratch)}
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                command, stdin=stdin, stdout=output, stderr=output, cwd=folder, env=environment
            )

    @property
    def output(self):
        return self._output.read_text()

    def shows(self, pattern):
        return wait_for(lambda: re.search(pattern, self.output), lambda: f"{pattern} in\n{self.output}", 2 * DEADLINE_S)

    def members(self):
        found = []
        for path in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self._mark.encode() in (path / "environ").read_bytes():
                    found.append(int(path.name))
        return found


@contextmanager
def family(folder, command, stdin=subprocess.DEVNULL):
    started = Family(folder, command, stdin)
    try:
        yield started
    finally:
        for pid in started.members():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        started.process.wait()


def test_without_a_terminal_and_without_what_windows_lacks_it_walks_once_and_leaves_nothing(tmp_path):
    with family(tmp_path, [sys.executable, "-c", AS_ON_WINDOWS, *DEMO[3:], "--walk", "2"]) as demo:
        assert demo.process.wait(3 * DEADLINE_S) == 0, demo.output
        assert not demo.members()
    assert "SIMULATED" in demo.output
    assert int(demo.shows(r"RMSE over (\d+) positions .* WKNN on power \d\.\d\d m")[1]) >= 3
    assert not list(demo.scratch.glob("csiloc-demo-*"))


def test_in_a_building_it_follows_the_device_upstairs(tmp_path):
    (tmp_path / "two.toml").write_text(TWO_FLOORS)
    with family(tmp_path, [*DEMO[:4], "two.toml", "--walk", "14", "--set", "steps=0"]) as demo:
        assert demo.process.wait(10 * DEADLINE_S) == 0, demo.output
    floors = re.findall(r" m  (low|high)", demo.output)
    assert (floors[0], floors[-1]) == ("low", "high")
    assert int(demo.shows(r"On the right floor: agml-plus (\d+)%")[1]) > 75


def test_the_demos_settings_cut_the_default_methods_work():
    defaults = find_method(DEFAULT_METHOD).OPTIONS
    assert all(value <= defaults[key] for key, value in parse_options(DEFAULT_METHOD, QUICK).items())


def test_in_a_terminal_it_serves_the_map_until_interrupted(tmp_path):
    keyboard, terminal = pty.openpty()
    with open(keyboard), open(terminal), family(tmp_path, DEMO, terminal) as demo:
        address = demo.shows(r"live map: (\S+) .*Ctrl-C")[1]
        demo.shows(r"\n +\d+ s .* m .* m .*Robin: home, Sam: home")
        assert "Robin's phone, Robin's tablet, Sam's watch" in demo.output
        with build_opener(ProxyHandler({})).open(address, timeout=DEADLINE_S) as page:
            assert b"<html" in page.read()
        assert len(demo.members()) >= 5  # Itself, the hub, two agents and their keeper.
        demo.process.send_signal(signal.SIGINT)
        assert demo.process.wait(DEADLINE_S) == 0
        assert not demo.members()
    assert "RMSE over" in demo.output
    assert "Traceback" not in demo.output


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_children_end_when_their_parent_is_killed(tmp_path, number):
    script = """
import pathlib, time
from trainer.demo.processes import Processes
with Processes(pathlib.Path()) as processes:
    processes.start("sleeper", ["sleep", 600])
    print("started", flush=True)
    time.sleep(600)
"""
    with family(tmp_path, [sys.executable, "-c", script]) as parent:
        parent.shows("started")
        wait_for(lambda: len(parent.members()) == 3, "the parent, the sleeper and its keeper")
        parent.process.send_signal(number)
        wait_for(lambda: not parent.members(), "the children to end")


def test_a_child_that_fails_is_quoted_and_the_rest_end(tmp_path):
    with pytest.raises(DemoError, match="the hub ended with status 3\nno luck"), Processes(tmp_path) as processes:
        other = processes.start("sleeper", ["sleep", 600])
        processes.start("the hub", ["sh", "-c", "echo no luck; exit 3"])
        processes.wait_for_port("the hub", *free_ports(1))
    assert other.returncode is not None


def test_without_mosquitto_amqtt_carries_messages_on_loopback_only(tmp_path):
    [port] = free_ports(1)
    with Processes(tmp_path) as processes:
        assert start_broker(processes, tmp_path, port, mosquitto=None) == "amqtt"
        with Subscriber(port) as subscriber:
            subscriber.client.publish("csiloc/den/status", "online")
            assert subscriber.wait("csiloc/den/status").text == "online"
        sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        assert [row[1] for row in sockets if row[1].endswith(f":{port:04X}") and row[3] == "0A"] == [
            f"0100007F:{port:04X}"
        ]
