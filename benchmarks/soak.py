"""Ten minutes of one hub with 16 routers, 50 devices and a fault every few seconds: python -m benchmarks.soak

Everything runs on loopback, on a simulated hall. It fails if memory grows after the first minute, if positions do not
resume after a fault, if no new model is taken up, or if the hub ends before it is told to.
"""

import argparse
import itertools
import os
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.bench_site import Hall, devices, work_folder
from edge.agent.wire import MAX_MESSAGE_BYTES
from edge.files import write_whole
from edge.locate.model.integrity import with_checksum
from tests.support.broker import Mosquitto, Subscriber
from tests.support.live import Feeder, HubProcess, Wire, stamped

ROUTERS, DEVICES = 16, 50
OUTAGE_S, CALM_S = 2.0, 1.5
FLAT = 1.05  # Memory at the end, over memory in the second minute.
POSITIONS = "csiloc/hall/device/+/position"


def faults(hall: Hall, model: Path, hub: HubProcess, broker: Mosquitto, feeder: Feeder) -> list[Callable[[], None]]:
    rng = np.random.default_rng(0)
    frame = next(frame for frame in hall.steps["r0"] if frame is not None)

    def outage(begin: Callable[[], object], end: Callable[[], object]) -> None:
        begin()
        time.sleep(OUTAGE_S)
        end()

    def any_wire() -> Wire:
        return feeder.wires[f"r{rng.integers(ROUTERS)}"]

    def broker_dies() -> None:
        outage(broker.kill, broker.start)

    def broker_hangs() -> None:
        outage(broker.hang, broker.resume)

    def hub_hangs() -> None:
        outage(hub.hang, hub.resume)

    def router_reboots() -> None:
        wire = any_wire()
        outage(lambda: feeder.muted.add(wire.router), lambda: setattr(wire, "boot", int(rng.integers(1 << 62))))
        feeder.muted.clear()

    def clock_jumps() -> None:
        any_wire().skew_s += rng.choice([-1e6, 1e6])

    def devices_leave() -> None:
        outage(lambda: feeder.muted.update(devices(DEVICES // 2)[0]), feeder.muted.clear)

    def junk_and_strangers() -> None:
        with Wire("", hub.address) as wire:
            for _ in range(200):
                wire.router = f"stranger {rng.integers(1 << 30)}"
                wire.send(frame)
                wire.send_bytes(rng.bytes(rng.integers(2000)))
            wire.send_bytes(bytes(2 * MAX_MESSAGE_BYTES))
            time.sleep(OUTAGE_S)

    def new_senders() -> None:
        def crowd(router: str, own: np.ndarray) -> np.ndarray:
            return np.concatenate([own, stamped(own[:1], int.from_bytes(os.urandom(6)) | 1 << 47, 0)])

        outage(lambda: setattr(feeder, "alter", crowd), lambda: setattr(feeder, "alter", lambda _, own: own))

    def model_changes() -> None:
        """A bad file, then the model with another number in its doc_string, which is field 6 of the protobuf."""
        unsigned = hall.model.read_bytes()[: -len(with_checksum(b""))]
        good = with_checksum(unsigned + b"\x32\x08" + rng.bytes(4).hex().encode())
        outage(lambda: write_whole(model, good[:999]), lambda: write_whole(model, good))

    return [
        *(model_changes, broker_dies, broker_hangs, hub_hangs, router_reboots),
        *(clock_jumps, devices_leave, junk_and_strangers, new_senders),
    ]


def soak(hall: Hall, scratch: Path, minutes: int, frames_hz: float) -> None:
    model, (macs, flags) = scratch / "model.onnx", devices(DEVICES)
    model.write_bytes(hall.model.read_bytes())
    memory_mb: list[list[float]] = [[] for _ in range(minutes)]
    injected, positions = Counter[str](), 0
    with (
        Mosquitto(scratch) as broker,
        Subscriber(broker.port, POSITIONS) as subscriber,
        HubProcess(scratch, model, "--mqtt", broker.url, *flags, settings="away_after_s = 2") as hub,
        Feeder(hub.address, hall.steps, macs, frames_hz) as feeder,
    ):
        start = time.time()
        for fault in itertools.cycle(faults(hall, model, hub, broker, feeder)):
            fault()
            injected[fault.__name__] += 1
            subscriber.wait(POSITIONS, lambda said, since=time.time(): said.json["time"] > since)  # noqa: B008
            time.sleep(CALM_S)
            positions += len(subscriber.messages)
            subscriber.messages.clear()
            if (minute := int((time.time() - start) / 60)) >= minutes:
                break
            memory_mb[minute].append(hub.memory_mb())
        health, cores, peak_mb = hub.health(), hub.cpu_s() / (time.time() - start), hub.memory_mb("VmHWM")
        status, swaps = hub.stop(), hub.log.count("using the") - 1
    by_minute = [float(np.median(samples)) for samples in memory_mb]
    print(f"{ROUTERS} routers, {DEVICES} devices at {frames_hz:g} Hz, {minutes} minutes, {cores:.0%} of a core")
    print(f"faults: {injected.total()} of {len(injected)} kinds; models swapped in: {swaps}; positions: {positions}")
    print(f"dropped: {health['dropped']}")
    print(f"MB, the median of each minute: {', '.join(f'{mb:.0f}' for mb in by_minute)}; peak {peak_mb:.0f}")
    if status or not swaps or health["dropped"]["failure"] or by_minute[-1] > FLAT * by_minute[1]:
        raise SystemExit(f"the soak failed: exit status {status}, memory {by_minute[-1] / by_minute[1]:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, choices=range(3, 1441), metavar="N", default=10, help="(default: 10)")
    parser.add_argument("--rate", type=float, default=1.0, help="frames a second of each device (default: 1)")
    with work_folder(parser) as (arguments, work, scratch):
        quick = ["--set", "twins=2", "--set", "steps=0"]  # Training does not change what the hub computes.
        soak(Hall(work, ROUTERS, width=20, depth=10, fit_flags=quick), scratch, arguments.minutes, arguments.rate)


if __name__ == "__main__":
    main()
