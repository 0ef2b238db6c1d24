"""The agent's rate, loss, delay and memory, beside a bare recv-and-send loop. Needs root: python -m benchmarks.agent

Datagrams go down a veth in a network namespace of the benchmark's own, and on to a receiver on its loopback.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from socket import socket
from typing import TypeAlias

import numpy as np
import zmq

from edge.agent.interface import RECEIVE_BUFFER_BYTES
from edge.agent.keyfile import read_key
from edge.agent.wire import Batch, decode
from edge.hub.sources.nexmon.keys import Gate, add_key
from tests.support.radio.nexmon import packet, payload
from tests.support.router.collector import ROUTER, add_veth, agent_command, memory_mb, own_network

Command: TypeAlias = Sequence[str | Path]

HUB = "tcp://127.0.0.1:5555"
PEAK_HZ = 2400
TARGET_HZ = 10 * PEAK_HZ
BURST, BURSTS = 3000, 20  # A burst fits the capturing socket's buffer.
FRAME = packet(payload())
FLAGS = "--interface", ROUTER, "--device", "02:00:00:00:00:01"

BARE_LOOP = f"""
import socket, sys, zmq
capture = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
capture.setsockopt(socket.SOL_SOCKET, 33, {RECEIVE_BUFFER_BYTES})  # SO_RCVBUFFORCE, as large as the agent's.
capture.bind(({ROUTER!r}, 0x0800))
push = zmq.Context().socket(zmq.PUSH)
if keys := sys.argv[1:]:
    push.curve_serverkey, push.curve_publickey, push.curve_secretkey = (key.encode() for key in keys)
push.connect({HUB!r})
push.send(b"")
while True:
    push.send(capture.recv(2048))
"""


class Receiver:
    def __init__(self, keys: str | None, queued: int) -> None:
        self._context = zmq.Context()
        self._pull = self._context.socket(zmq.PULL)
        self._pull.rcvhwm = queued
        self._gate = Gate(Path(keys)) if keys else None
        if self._gate:
            self._gate.protect(self._pull)
        self._pull.bind(HUB)

    def started(self) -> None:
        assert self._pull.poll(60_000), "the forwarder did not start"

    def count(self, expected: int, patience_s: float = 3.0) -> int:
        """How many datagrams come, of those expected."""
        count, last = 0, time.monotonic()
        while count < expected and time.monotonic() - last < patience_s:
            if self._pull.poll(100):
                data = self._pull.recv(copy=False).buffer
                message = decode(data) if data[:4] == b"CSIL" else None
                if new := message.count if isinstance(message, Batch) else len(data) == len(FRAME):
                    count, last = count + new, time.monotonic()
        return count

    def close(self) -> None:
        if self._gate:
            self._gate.close()
        self._context.destroy(0)


@contextmanager
def forwarding(command: Command, keys: str | None, queued: int = 0) -> Iterator[tuple[subprocess.Popen, Receiver]]:
    """`queued` is how many messages the receiver holds unread; 0 is any number."""
    receiver = Receiver(keys, queued)
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        receiver.started()
        yield process, receiver
    finally:
        process.kill()
        process.wait()
        receiver.close()


def cpu_s(process: subprocess.Popen) -> float:
    """Of all its threads."""
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def send(air: socket, rate_hz: float, seconds: float) -> int:
    """At an even pace, catching up after a pause. Returns how many were sent."""
    start, sent, total = time.monotonic(), 0, round(rate_hz * seconds)
    while sent < total:
        for _ in range(min(total, int((time.monotonic() - start) * rate_hz)) - sent):
            air.send(FRAME)
            sent += 1
        time.sleep(0.0005)
    return sent


def capacity(air: socket, command: Command, keys: str | None) -> float:
    """Datagrams for each second of the forwarder's CPU time, when it always has some waiting."""
    with forwarding(command, keys) as (process, receiver):
        before, count = cpu_s(process), 0
        for _ in range(BURSTS):
            process.send_signal(signal.SIGSTOP)
            for _ in range(BURST):
                air.send(FRAME)
            process.send_signal(signal.SIGCONT)
            count += receiver.count(BURST)
        return count / (cpu_s(process) - before)


def sustained(air: socket, command: Command, keys: str | None, seconds: float) -> tuple[int, int, float, float]:
    with forwarding(command, keys) as (process, receiver), ThreadPoolExecutor() as pool:
        before, counted = cpu_s(process), pool.submit(receiver.count, round(TARGET_HZ * seconds))
        sent = send(air, TARGET_HZ, seconds)
        return sent, sent - counted.result(), (cpu_s(process) - before) / seconds, memory_mb(process.pid)


def delays_ms(air: socket, command: Command, keys: str | None) -> Iterator[float]:
    """From a frame's last datagram to the receiver."""
    with forwarding(command, keys) as (_, receiver):
        for _ in range(200):
            time.sleep(0.01)
            for _ in range(4):
                air.send(FRAME)
            sent = time.monotonic()
            receiver.count(4)
            yield 1000 * (time.monotonic() - sent)


def memory_without_hub(air: socket, command: Command, keys: str | None, seconds: float, hung: bool) -> float:
    """A hub that is gone, or one that is connected and reads nothing."""
    with forwarding(command, keys, queued=1) as (process, receiver):
        if not hung:
            receiver.close()
        send(air, TARGET_HZ, seconds)
        return memory_mb(process.pid)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="of each sustained run")
    seconds = parser.parse_args().seconds
    if os.geteuid():
        sys.exit("the agent's benchmark makes a network namespace; run it as root")
    with tempfile.TemporaryDirectory() as folder, own_network(), add_veth() as air:
        secret = add_key(folder, "hall")
        key, plain, bare = read_key(secret), agent_command(HUB, *FLAGS), [sys.executable, "-c", BARE_LOOP]
        for name, keys, ours, peer in (
            ("no keys", None, plain, bare),
            ("CURVE", folder, [*plain, "--key", secret], [*bare, key.hub, key.public, key.secret]),
        ):
            rates = np.median([[capacity(air, command, keys) for command in (ours, peer)] for _ in range(3)], axis=0)
            print(f"{name}: datagrams a CPU second: agent {rates[0]:,.0f}, bare loop {rates[1]:,.0f}", end="")
            print(f"; ratio {rates[0] / rates[1]:.2f} (target 0.5)")
            for who, command in (("agent", ours), ("bare loop", peer)):
                sent, lost, load, memory = sustained(air, command, keys, seconds)
                median, tail = np.percentile(list(delays_ms(air, command, keys)), [50, 99])
                print(f"  {who} at {TARGET_HZ:,} a second: lost {lost} of {sent:,}, {load:.0%} of a core", end="")
                print(f", {memory:.1f} MB; delay at rest {median:.1f} ms, 99th percentile {tail:.1f} ms")
            away, hung = (memory_without_hub(air, ours, keys, seconds, hung) for hung in (False, True))
            print(f"  agent's peak memory at that rate: hub away {away:.1f} MB, hub hung {hung:.1f} MB (target 30)")


if __name__ == "__main__":
    main()
