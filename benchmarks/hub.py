"""From bytes to positions, in `csiloc locate` and in the live hub: python -m benchmarks.hub

Rates are datagrams for each second of CPU time, beside csiread's decoding of the same captures in the same run.
Everything runs on loopback, on a simulated hall of 20 by 5 m with five routers and the default model.
"""

import argparse
import contextlib
import io
import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import csiread
import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.bench_site import Hall, devices, work_folder
from edge.cli import main as csiloc
from edge.hub.outputs.payloads import Positions
from edge.hub.sources.nexmon.keys import add_key
from edge.locate import Fix
from tests.support.broker import Mosquitto, Subscriber
from tests.support.live import Feeder, HubProcess, write_take

ROUNDS = 3
SITES = 1000
WARM_S = 2.0
POSITIONS = "csiloc/hall/device/+/position"
_MEASURED = """
import sys, time
from edge.cli import main
main(sys.argv[1:])
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(time.process_time(), peak, file=sys.stderr)
"""


@dataclass(frozen=True)
class Run:
    cores: float  # The hub's CPU time over the time passed.
    datagrams_per_cpu_s: float
    fixes_per_s: float
    ages_ms: np.ndarray  # From each fix's newest frame to the subscriber.
    peak_mb: float
    shed: int


def live(hall: Hall, scratch: Path, count: int, frames_hz: float, seconds: float, keyed: bool = False) -> Run:
    """A hub process with a broker, fed `count` devices. With no frames, it only gets the agents' heartbeats."""
    (macs, flags), keys = devices(count), None
    if keyed:
        keys = {router: add_key(scratch / "keys", router) for router in hall.steps}
        flags.append(f"--keys={scratch / 'keys'}")
    with (
        Mosquitto(scratch) as broker,
        Subscriber(broker.port, POSITIONS) as subscriber,
        HubProcess(scratch, hall.model, "--mqtt", broker.url, *flags) as hub,
        Feeder(hub.address, hall.steps, macs if frames_hz else [], frames_hz or 1, keys=keys) as feeder,
    ):
        hub.health(lambda health: health["broker"])
        time.sleep(WARM_S)
        before = np.array([time.time(), hub.cpu_s(), feeder.datagrams])
        time.sleep(seconds)
        passed_s, cpu_s, datagrams = np.array([time.time(), hub.cpu_s(), feeder.datagrams]) - before
        heard = [said for said in subscriber.on(POSITIONS, before[0]) if said.arrived < before[0] + passed_s]
        ages_ms = np.array([1e3 * (said.arrived - said.json["time"]) for said in heard])
        dropped = hub.health()["dropped"]
        shed = dropped["shed"] + dropped["late"]
        return Run(cpu_s / passed_s, datagrams / cpu_s, len(heard) / passed_s, ages_ms, hub.memory_mb("VmHWM"), shed)


def peer_rate(take: Path) -> tuple[float, int]:
    """csiread's best rate, and the take's datagrams."""
    rates = []
    for _ in range(ROUNDS):
        start, count = time.process_time(), 0
        for path in take.glob("*.pcap"):
            reader = csiread.Nexmon(str(path), chip="4366c0", bw=80, if_report=False)
            reader.read()
            count += len(reader.csi)
        rates.append(count / (time.process_time() - start))
    return max(rates), count


def locate_s(model: Path, take: Path) -> float:
    """The least CPU time of `csiloc locate`, with loading the model but without Python's imports."""
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            assert csiloc(["locate", str(model), str(take)]) == 0
        times.append(time.process_time() - start)
    return min(times)


def command(*words: object) -> tuple[float, float]:
    """A whole `csiloc` process's CPU seconds and peak MB."""
    line = [sys.executable, "-c", _MEASURED, *map(str, words)]
    done = subprocess.run(line, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    cpu_s, peak_kb = done.stderr.split()[-2:]
    return float(cpu_s), int(peak_kb) * 1024 / 1e6


def throughput(hall: Hall, scratch: Path, seconds: float) -> Iterator[tuple[str, str, str]]:
    take = write_take(scratch / "fast", hall.steps, 30, rate_hz=100)
    peer, count = peer_rate(take)
    located = count / locate_s(hall.model, take)
    runs = {count: live(hall, scratch, count, 100, seconds) for count in (1, 5)}
    peer = max(peer, peer_rate(take)[0])
    yield "csiread 1.4.1, decoding alone", f"{peer:,.0f} datagrams/s", ""
    yield "`csiloc locate`, 100 frames/s a router", f"{located:,.0f} datagrams/s, {located / peer:.3f} times", "0.2"
    for count, run in runs.items():
        rate = run.datagrams_per_cpu_s
        figure = f"{rate:,.0f} datagrams/s, {rate / peer:.3f} times; {run.cores:.1%} of a core, {run.shed} shed"
        yield f"Live hub, {count} at 100 frames/s", figure, "0.2"


def latency(hall: Hall, scratch: Path, seconds: float) -> Iterator[tuple[str, str, str]]:
    run = live(hall, scratch, 20, 10, 2 * seconds)
    median, worst = np.percentile(run.ages_ms, [50, 99])
    figure = f"median {median:.0f} ms, 99th percentile {worst:.0f} ms; {run.fixes_per_s:.0f} fixes/s"
    yield "Newest frame to subscriber, 20 devices at 10 Hz", f"{figure}; {run.cores:.0%} of a core", "50 ms"


def capacity(hall: Hall, scratch: Path, seconds: float) -> Iterator[tuple[str, str, str]]:
    def figure(run: Run) -> str:
        load = f"{run.cores:.1%} of a core, {run.peak_mb:.0f} MB"
        if not run.fixes_per_s:
            return load
        return f"{load}; {run.fixes_per_s:.0f} fixes/s, p99 {np.percentile(run.ages_ms, 99):.0f} ms, {run.shed} shed"

    few, many = (live(hall, scratch, count, 10, seconds) for count in (5, 50))
    yield "Idle, 50 devices listed", figure(live(hall, scratch, 50, 0, seconds)), "2%"
    yield "5 devices at 10 Hz", figure(few), ""
    yield "50 devices at 10 Hz", f"{figure(many)}; {many.cores / few.cores:.1f} times the CPU", "10 times, 250 MB"
    yield "The same with keys", figure(live(hall, scratch, 50, 10, seconds, keyed=True)), ""
    for count, frames_hz in ((5, 1), (500, 1), (200, 10)):
        yield f"{count} devices at {frames_hz} Hz", figure(live(hall, scratch, count, frames_hz, seconds)), ""


def broker(hall: Hall, scratch: Path, seconds: float) -> Iterator[tuple[str, str, str]]:
    """One Mosquitto under a thousand connections, each publishing as a hub with five devices at 1 Hz would."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    fix = Fix(1, time.time(), 4.216, 2.294, 0.09, 0.01, 0.06, "west", (*hall.steps,), None)
    payload = Positions(hall.site).json("phone", fix)
    with Mosquitto(scratch) as mosquitto, Subscriber(mosquitto.port, "csiloc/+/device/+/position") as subscriber:
        hubs = [Client(CallbackAPIVersion.VERSION2) for _ in range(SITES)]
        for client in hubs:
            client.connect("127.0.0.1", mosquitto.port, keepalive=3600)
        start, cpu_s, rate = time.monotonic(), mosquitto.cpu_s(), 5 * SITES
        for sent in range(total := round(rate * seconds)):
            time.sleep(max(start + sent / rate - time.monotonic(), 0))
            hubs[sent % SITES].publish(f"csiloc/site {sent % SITES}/device/d{sent // SITES % 5}/position", payload)
        time.sleep(1)
        load = f"{(mosquitto.cpu_s() - cpu_s) / seconds:.1%} of a core, {mosquitto.memory_mb():.0f} MB"
        figure = f"{load}; {total - len(subscriber.messages)} lost; {len(payload)} bytes each"
    yield f"Mosquitto, {SITES} connections, {rate} positions/s", figure, ""


def length(hall: Hall, scratch: Path, seconds: float) -> Iterator[tuple[str, str, str]]:
    takes = [write_take(scratch / f"{take_s}s", hall.steps, take_s, rate_hz=100) for take_s in (12, 120)]
    for name, words in (("locate", lambda take: (hall.model, take)), ("inspect", lambda take: (take / "r0.pcap",))):
        (short_s, short_mb), (long_s, long_mb) = (command(name, *words(take)) for take in takes)
        figure = f"{long_s / short_s:.1f} times the time; {short_mb:.0f} and {long_mb:.0f} MB"
        yield f"`csiloc {name}`, 12 s and 120 s at 100 frames/s", figure, "10 times; flat"


def main() -> None:
    parts = {part.__name__: part for part in (throughput, latency, capacity, length, broker)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="run this part alone")
    parser.add_argument("--seconds", type=float, default=10.0, help="of each live measurement (default: 10)")
    with work_folder(parser) as (arguments, work, scratch):
        hall = Hall(work, routers=5, width=20, depth=5)
        print(f"Load average before the run: {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores\n")
        print("| Measure | Figure | Target |\n|---|---|---|")
        for name in arguments.only or parts:
            for row in parts[name](hall, scratch, arguments.seconds):
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
