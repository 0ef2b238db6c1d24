"""The hub and `router bundle` in a Python that lacks what Windows lacks. It only stands in for Windows."""

import socket
import subprocess
import sys
from types import SimpleNamespace

from edge.hub.config.addresses import own_addresses
from tests.support.routers import write_wheels
from tests.support.waiting import DEADLINE_S, Process, free_port
from tests.support.web import Client

AS_ON_WINDOWS = """
import asyncio, os, signal, socket, subprocess, sys
import filelock, zmq  # They have code of their own for Windows, which cannot run here.
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios"]))
for module, names in {signal: "SIGHUP SIGKILL", os: "killpg nice", socket: "MSG_DONTWAIT if_nameindex"}.items():
    for name in names.split():
        delattr(module, name)
from edge.cli import main
if sys.argv[1] == "service":
    sys.platform = "win32"
sys.exit(main(sys.argv[1:]))
"""


def csiloc(*words):
    return [sys.executable, "-c", AS_ON_WINDOWS, *map(str, words)]


def run(*words):
    return subprocess.run(csiloc(*words), capture_output=True, text=True, timeout=DEADLINE_S)


def test_the_hub_serves_its_page_and_stops(site_file):
    port, listen = free_port(), f"--listen=tcp://127.0.0.1:{free_port()}"
    with Process(csiloc("hub", site_file.parent, listen, "--web", port), site_file.with_name("log")) as hub:
        hub.logged("listening for agents")
        assert Client(None, f"http://127.0.0.1:{port}/").get("setup")["site"]["name"] == "flat"
        assert hub.stop() == 0 and "Traceback" not in hub.log


def test_a_bundle_is_made_but_not_for_an_impossible_address(site_file, tmp_path):
    wheels = [f"--pyzmq={wheel}" for wheel in write_wheels(tmp_path / "wheels").glob("*.whl")]
    words = "router", "bundle", site_file, "a", "--insecure", *wheels, "--out", tmp_path / "a.tar.gz", "--hub"
    refused = run(*words, "tcp://192.168.1.300:5555")
    assert refused.returncode == 2 and "is not an address" in refused.stderr
    assert run(*words, "tcp://192.0.2.7:5555").returncode == 0 and (tmp_path / "a.tar.gz").exists()


def test_a_service_says_in_one_line_that_it_needs_linux(tmp_path):
    ended = run("service", "install", tmp_path)
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1) and "needs Linux" in ended.stderr


def test_own_addresses_come_from_the_systems_list_without_loopback_or_link_local(monkeypatch):
    own = [SimpleNamespace(ip=ip, is_IPv4=True) for ip in ("127.0.0.1", "192.0.2.7", "169.254.3.4", "192.0.2.7")]
    own.append(SimpleNamespace(ip=("2001:db8::1", 0, 0), is_IPv4=False))
    monkeypatch.setattr("ifaddr.get_adapters", lambda: [SimpleNamespace(ips=own)])
    monkeypatch.delattr(socket, "if_nameindex")
    assert own_addresses() == ["192.0.2.7"]
