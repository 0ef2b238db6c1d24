"""The agent as a process, a bare receiver for it, and a network of the test's own."""

import ctypes
import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from edge.agent.wire import Batch, decode
from edge.hub.sources.nexmon.keys import Gate
from tests.support.tools import need
from tests.support.waiting import Process, wait_for

CLONE_NEWNET = 0x40000000
AIR, ROUTER = "air", "eth6"


def agent_command(hub, *flags, name="hall"):
    return [sys.executable, "-m", "edge.agent", "--name", name, "--hub", hub, *map(str, flags)]


def agent(folder, hub, *flags, name="hall"):
    return Process(agent_command(hub, *flags, name=name), folder / f"agent-{len(list(folder.iterdir()))}.log")


class Sink:
    """Stands for the hub, and reads only when asked to. With `keys`, it is behind the hub's own gate."""

    def __init__(self, address="tcp://127.0.0.1:*", keys=None, **options):
        self.batches, self.heartbeats, self.owners = [], [], set()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PULL)
        for name, value in options.items():
            setattr(self._socket, name, value)
        self.gate = keys and Gate(keys)
        if self.gate:
            self.gate.protect(self._socket)
        self._socket.bind(address)
        self.address = self._socket.last_endpoint.decode()

    def read(self, most=sys.maxsize):
        while most and self._socket.poll(0):
            most -= 1
            frame = self._socket.recv(copy=False)
            message = decode(frame.bytes)
            (self.batches if isinstance(message, Batch) else self.heartbeats).append(message)
            self.owners.add(self.gate and self.gate.router_of(frame))
        return self

    def beat(self, holds=lambda heartbeat: True):
        """The first heartbeat for which `holds` is true."""
        found = lambda: next(filter(holds, self.read().heartbeats), None)  # noqa: E731
        return wait_for(found, lambda: f"a heartbeat; the last was {self.heartbeats[-1:]}")

    def take(self, count):
        """The payloads, once there are at least so many."""
        wait_for(lambda: self.read().count >= count, lambda: f"{count} datagrams; {self.count} came")
        return self.payloads

    @property
    def count(self):
        return sum(batch.count for batch in self.batches)

    @property
    def payloads(self):
        return [row.tobytes() for it in self.batches for row in np.frombuffer(it.payloads, "u1").reshape(it.count, -1)]

    @property
    def times(self):
        return np.frombuffer(b"".join(batch.times for batch in self.batches), "<f8")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.gate:
            self.gate.close()
        self._context.destroy(0)


def ip(words):
    subprocess.run([need("ip"), *words.split()], check=True)


@contextmanager
def own_network():
    """This thread, and all that it starts, in a new network namespace that has only loopback."""
    need("ip")
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as home:
        if libc.unshare(CLONE_NEWNET):
            pytest.skip(f"cannot make a network namespace ({os.strerror(ctypes.get_errno())}); run as root")
        try:
            ip("link set lo up")
            yield
        finally:
            assert libc.setns(home.fileno(), CLONE_NEWNET) == 0


def add_veth():
    """Inside `own_network`: a cable from AIR to ROUTER. Returns a socket that sends whole frames down it."""
    ip(f"link add {AIR} up mtu 4000 type veth peer name {ROUTER} mtu 4000")
    ip(f"link set {ROUTER} up")
    air = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    air.bind((AIR, 0))
    state = lambda: subprocess.check_output([need("ip"), "link", "show", AIR], text=True)  # noqa: E731
    wait_for(lambda: "state UP" in state(), "the veth to come up")
    return air


def memory_mb(pid, field="VmHWM"):
    with open(f"/proc/{pid}/status") as file:
        return next(int(line.split()[1]) for line in file if line.startswith(field)) * 1024 / 1e6
