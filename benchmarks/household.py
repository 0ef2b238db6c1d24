"""A simulated household: how often the hub follows the device that is carried, and the size of a month's history.

python -m benchmarks.household [--minutes 15] [--evenings 3] [--seed 0]

It is the demo's house, with a model of the demo's small budget. Learning from the same tracer flatters it.
"""

import argparse
import random
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.evening import HOUSE, follow
from benchmarks.simulated import FIT_SEED, trainer
from edge.arrays import Float
from edge.hub.config.people import Person
from edge.hub.history import views
from edge.hub.history.history import DAY_S, WRITE_S
from edge.hub.history.labels import Label, followed
from edge.hub.history.store import Store
from edge.hub.history.thinning import Thinner
from edge.hub.household.people import People
from edge.hub.household.presence import Presence
from edge.locate import Fix, Model, load_model
from trainer.demo.run import QUICK
from trainer.twin import Evening, World
from trainer.twin.people.habits import Habits

ON_A_TABLE = Habits(stay_s=1e6, speed_m_s=(1, 1), kept=(0, 0, 1))
SETTLED_S = 60  # By then, that device has been carried to its table, and the other has had its first walk.
DAYS, DEVICES, AWAKE_S = 31, 8, 16 * 3600
EPOCH = 1.8e9

Seconds = Sequence[Fix]  # A device's latest fix at each second.


def fitted(seed: int) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        survey, path = Path(folder, "survey"), Path(folder, "model.onnx")
        trainer("simulate", HOUSE, "--out", survey, "--labels=0", "--marks=20", "--seed", seed)
        trainer("fit", HOUSE, survey, "--out", path, "--seed", seed + FIT_SEED, *(f"--set={it}" for it in QUICK))
        return load_model(path)


def each_second(fixes: Sequence[Fix], times: Float) -> Seconds:
    latest = np.searchsorted([fix.time for fix in fixes], times, "right") - 1
    return [fixes[max(index, 0)] for index in latest]


def zones_of_owner(devices: dict[str, Seconds]) -> list[str]:
    """Where the hub has the owner of these devices, at each second."""
    presence, newest = Presence(lambda *_: None), dict[str, Fix]()
    presence.watch(dict.fromkeys(devices), 0)
    people, zones = People(presence, newest.get, lambda *_: None, lambda *_: None), []
    people.arrange([Person("owner", tuple(devices))], [], 0)
    for fixes in zip(*devices.values(), strict=True):
        for device, fix in zip(devices, fixes, strict=True):
            newest[device] = fix
            presence.record_fix(device, fix)
        people.review(False, 0)
        zones.append(people.people["owner"].zone)
    return zones


def month(folder: Path, place: Callable[[int, int], tuple[float, float, str, str]]) -> str:
    """A row for a month of equal days. `place(device, second)` is an x, a y, a zone and a floor."""
    thinner, store = Thinner(), Store(folder / "history.sqlite")
    for second in range(int(DAY_S)):
        for device in range(DEVICES):
            x, y, *room = place(device, second)
            thinner.look(
                Label(device, f"device {device}", f"person {device // 2}", not device % 2, *room), x, y, second
            )
    spots = sorted(thinner.take())
    starts = EPOCH + DAY_S * np.arange(DAYS + 1)
    for start in starts[:-1]:
        store.add(spot._replace(time=start + spot.time, until=start + spot.until) for spot in spots)
    size, began = store.path.stat().st_size, time.process_time()
    views.timeline(store.spots(followed(None, None), starts[9], starts[10]))
    timeline_s, written = time.process_time() - began, written_bytes()
    for minute in np.arange(0, 3600, WRITE_S[1]):
        own = [spot for spot in spots if spot.time < minute + WRITE_S[1] and spot.until >= minute]
        store.add(spot._replace(time=starts[-1] + spot.time, until=starts[-1] + spot.until) for spot in own)
    daily = 24 * (written_bytes() - written)
    store.path.unlink()
    return f"{DAYS * len(spots):,} | {size / 1e6:.0f} | {daily / 1e6:.0f} | {timeline_s:.2f}"


def written_bytes() -> int:
    return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for flag, default in {"--minutes": 15, "--evenings": 3, "--seed": 0}.items():
        parser.add_argument(flag, type=int, default=default)
    arguments = parser.parse_args()
    model = fitted(arguments.seed)
    world, lived, right = World(model.site, model.features.signal, arguments.seed, life=1.0), list[Fix](), []
    for number in range(arguments.evenings):
        evenings = {
            name: Evening(world, 60 * arguments.minutes, habits, 2 * number + (name == "carried"))
            for name, habits in (("lying", ON_A_TABLE), ("carried", "usual"))
        }
        truth = evenings["carried"].truth[10 * SETTLED_S :: 10]
        devices = {
            name: each_second(follow(model, it.readings(model.features)), truth.time) for name, it in evenings.items()
        }
        walked = np.maximum.accumulate(truth.moving)  # Before a walk, nothing tells the two apart.
        guesses = [zones_of_owner(devices), *([fix.zone for fix in devices[name]] for name in ("carried", "lying"))]
        right.append((np.array(guesses) == truth.zone)[:, walked])
        lived += devices["carried"]
    shares = " | ".join(f"{share:.3f}" for share in np.hstack(right).mean(1))
    print(f"| Right room: the person | The carried device alone | The other alone |\n|--:|--:|--:|\n| {shares} |\n")

    def restless(device: int, second: int) -> tuple[float, float, str, str]:
        fix = lived[(min(second, AWAKE_S) + 431 * device) % len(lived)]
        return fix.x, fix.y, fix.zone, fix.floor

    rng = random.Random(0)
    print(f"| {DEVICES} devices for {DAYS} days | Spots | MB | MB written a day | A day's timeline (s) |")
    print("|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        print(f"| Living those evenings for 16 hours a day | {month(Path(folder), restless)} |", flush=True)
        wild = month(Path(folder), lambda *_: (rng.uniform(0, 20), rng.uniform(0, 20), str(rng.randrange(9)), ""))
        print(f"| In another room every second | {wild} |")


if __name__ == "__main__":
    main()
