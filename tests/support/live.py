"""A hub and agents as real processes on loopback, and a feeder that stands for many agents and devices."""

import heapq
import json
import os
import statistics
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import numpy as np
import zmq

from edge import __version__
from edge.agent.keyfile import read_key
from edge.agent.wire import HEARTBEAT_INTERVAL_S, Batch, Heartbeat, encode
from edge.csi import pcap_header, pcap_records, read_capture
from edge.csi.channels import chanspec
from edge.csi.frames import assemble_frames
from tests.support.waiting import DEADLINE_S, Process, free_port, wait_for
from trainer.twin.radios.firmware import READOUT_S, payloads
from trainer.twin.survey import DEVICE, EPOCH, RATE_HZ


class HubProcess(Process):
    """`csiloc hub` on ports of its own, with its state and log in `folder`. `settings` is more TOML for it."""

    def __init__(self, folder, model, *flags, settings="", **options):
        self.address, self._metrics = f"tcp://127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
        config = folder / "hub.toml"
        config.write_text(f'listen = "{self.address}"\nmetrics = "{self._metrics}"\nstate = "state.json"\n{settings}')
        command = [sys.executable, "-m", "edge", "hub", model, "--config", config, *flags]
        super().__init__(command, folder / "hub.log", **options)

    def start(self):
        super().start()
        try:
            self.logged("listening for ")
        except AssertionError:
            self.kill()
            raise

    def get(self, route):
        """Status and body."""
        try:
            with build_opener(ProxyHandler({})).open(f"http://{self._metrics}{route}", timeout=30) as answer:
                return answer.status, answer.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()

    def health(self, holds=lambda health: True):
        """The first health report for which `holds` is true."""
        reports = []

        def look():
            reports[:] = [json.loads(self.get("/health")[1])]
            return "routers" in reports[0] and holds(reports[0]) and reports[0]

        return wait_for(look, lambda: f"the hub's health; it was {reports}\n{self.log}")


@contextmanager
def agents(folder, take, address, lead_s=2.0, on_time=True):
    """One `csiloc-agent` for each capture of a take, replaying in step after `lead_s`.

    If they must be `on_time`, and have not all reached the hub shortly before, they begin again with a longer lead.

    Yields the processes by router, and a function from the take's times to the Unix times at which they are played.
    """
    captures = sorted(take.glob("*.pcap"))
    origin = min(float(read_capture(path).time.min()) for path in captures)
    with ExitStack() as stack:
        while True:
            processes, start = {}, time.time() + lead_s
            for path in captures:
                command = [sys.executable, "-m", "edge.agent", "--name", path.stem, "--hub", address, "--pcap", path]
                command += ["--start-at", start, "--origin", origin]
                processes[path.stem] = stack.enter_context(Process(command, folder / f"agent-{path.stem}.log"))
            if not on_time or _connected_by(start - lead_s / 3, processes.values()):
                break
            stack.close()
            lead_s *= 2
            assert lead_s < DEADLINE_S, [process.log for process in processes.values()]
        yield processes, lambda captured: start + captured - origin


def _connected_by(deadline, processes):
    wait_for(lambda: time.time() > deadline or all("connected" in process.log for process in processes))
    return all("connected" in process.log for process in processes)


def steps_of(take, site, device=DEVICE):
    """A simulated take's payloads [datagram, byte] by router, for each of its device's frames; None where lost.

    Without a `device`, it is the sender most heard.
    """
    heard = {}
    for path in sorted(take.glob("*.pcap")):
        frames = assemble_frames(read_capture(path))
        device = device or statistics.mode(frames.sender.tolist())
        heard[path.stem] = frames[frames.sender == device]
    start = min(frames.time[0] for frames in heard.values())
    steps = {router: np.rint((frames.time - start) * RATE_HZ).astype(int) for router, frames in heard.items()}
    tables = {router: [None] * (max(own[-1] for own in steps.values()) + 1) for router in heard}
    for router, frames in heard.items():
        rows = payloads(frames, chanspec(site.channel, site.bandwidth))[0]
        for step, frame in zip(steps[router], np.split(rows, frames.cores.sum(axis=1).cumsum()), strict=False):
            tables[router][step] = frame
    return tables


def stamped(frame, mac, count):
    """A frame's payloads, as the `count`th frame of another sender."""
    frame = frame.copy()
    frame[:, 4:12] = np.frombuffer(mac.to_bytes(6) + ((count % 4094 + 1) << 4).to_bytes(2, "little"), np.uint8)
    return frame


def paced(steps, step):
    """The frame at one router after this many steps of pacing up and down a take."""
    step = int(step) % (2 * len(steps))
    return steps[min(step, 2 * len(steps) - 1 - step)]


def write_take(folder, steps, seconds, rate_hz=RATE_HZ, start=EPOCH):
    """A take of any length and frame rate, of a device that paces up and down `steps`."""
    folder.mkdir()
    for router, own in steps.items():
        frames = {count: paced(own, count * RATE_HZ / rate_hz) for count in range(round(seconds * rate_hz))}
        heard = {count: stamped(frame, DEVICE, count) for count, frame in frames.items() if frame is not None}
        times = [start + count / rate_hz + core * READOUT_S for count in heard for core in range(len(heard[count]))]
        records = pcap_records(np.concatenate(list(heard.values())), np.array(times))
        (folder / f"{router}.pcap").write_bytes(pcap_header() + records)
    return folder


class Wire:
    """One router's end of the wire, for tests that choose what it says. Its clock is `skew_s` off."""

    def __init__(self, router, address, skew_s=0.0, key_file=None):
        self.router, self.skew_s, self.first = router, skew_s, 0
        self.boot = int.from_bytes(os.urandom(8))
        self.heartbeat = {}  # More of a heartbeat's fields.
        self._socket = zmq.Context.instance().socket(zmq.PUSH)
        self._socket.linger, self._socket.sndhwm, self._socket.reconnect_ivl = 0, 1000, 20
        if key_file:
            key = read_key(key_file)
            self._socket.curve_serverkey = key.hub.encode()
            self._socket.curve_publickey, self._socket.curve_secretkey = key.public.encode(), key.secret.encode()
        self._socket.connect(address)

    def send(self, frame, age_s=0.0):
        """Payloads [datagram, byte], captured `age_s` ago."""
        clock = time.monotonic() + self.skew_s
        times = np.full(len(frame), clock - age_s, float).tobytes()
        self.send_bytes(encode(Batch(self.router, self.boot, clock, self.first, times, frame.tobytes())))
        self.first += len(frame)

    def beat(self):
        clock = time.monotonic() + self.skew_s
        self.send_bytes(encode(Heartbeat(self.router, self.boot, clock, __version__, **self.heartbeat)))

    def send_bytes(self, message):
        with suppress(zmq.Again):
            self._socket.send(message, zmq.NOBLOCK)

    def close(self):
        self._socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Feeder:
    """Sends every router's frames of several devices, each pacing up and down `steps` from a place of its own.

    While it runs, a test may put routers or MACs into `muted`, change `wires` or `steps`, or
    set `alter(router, frame)`.
    """

    def __init__(self, address, steps, macs=(DEVICE,), rate_hz=RATE_HZ, alter=lambda router, frame: frame, keys=None):
        self.wires = {
            router: Wire(router, address, 1000.0 * index, keys and keys[router]) for index, router in enumerate(steps)
        }
        self.muted = set()
        self.alter = alter
        self.datagrams = 0
        self.steps, self._macs, self._rate_hz = steps, macs, rate_hz
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        length, start = len(next(iter(self.steps.values()))), time.monotonic()
        phases = np.random.default_rng(0).uniform(0, 1 / self._rate_hz, len(self._macs))
        events = sorted([(start, -1, 0), *((start + phase, device, 0) for device, phase in enumerate(phases))])
        while not self._stopping.wait(max(events[0][0] - time.monotonic(), 0)):
            at, device, count = events[0]
            gap_s = HEARTBEAT_INTERVAL_S if device < 0 else 1 / self._rate_hz
            heapq.heapreplace(events, (max(at + gap_s, time.monotonic() - gap_s), device, count + 1))
            step = count * RATE_HZ / self._rate_hz + device * length / max(len(self._macs), 1)
            for router, wire in self.wires.items():
                frame = paced(self.steps[router], step)
                if router in self.muted:
                    continue
                if device < 0:
                    wire.beat()
                elif frame is not None and self._macs[device] not in self.muted:
                    frame = self.alter(router, stamped(frame, self._macs[device], count))
                    if frame is not None:
                        wire.send(frame)
                        self.datagrams += len(frame)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        for wire in self.wires.values():
            wire.close()
