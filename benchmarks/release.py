"""The hub's cost as a ratio to that of an earlier release, in one run: python -m benchmarks.release [--release COMMIT]

Each release fits its own model of the benchmark's `home`, and they take turns. It needs the repository's history, and
the benchmark's folder at ../shared/bench or under CSILOC_SHARED.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.bench_site import Hall, devices, work_folder
from edge.site import read_site
from tests.support.broker import Mosquitto, Subscriber
from tests.support.live import Feeder, HubProcess, steps_of
from trainer.twin import simulate_survey

ROOT = Path(__file__).resolve().parents[1]
BENCH = Path(os.environ.get("CSILOC_SHARED", ROOT.parent / "shared")) / "bench"
ROUNDS = 3  # The best of them counts.
WARM_S = 15.0  # A hub that has just started also tests its routers' phases.
POSITIONS = "csiloc/+/device/+/position"


class Release:
    """The source in one folder, with its model of the files of `make_survey.py`."""

    def __init__(self, source: Path, files: Path, model: Path) -> None:
        self.files, self.model = files, model
        self._options = {"cwd": source, "env": os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}}
        if not model.exists():
            self._python("-m", "trainer", "fit", files / "site.toml", files / "survey", "--out", model)

    def crowd(self) -> dict[str, float]:
        return json.loads(self._python(BENCH / "crowd.py", self.model, self.files))

    def live(self, scratch: Path, count: int, seconds: float) -> dict[str, float]:
        """A hub process with a broker, and so many phones that walk the track."""
        macs, flags = devices(count)
        steps = steps_of(self.files / "track", read_site(self.files / "site.toml"), None)
        with (
            Mosquitto(scratch) as broker,
            Subscriber(broker.port, POSITIONS) as subscriber,
            HubProcess(scratch, self.model, "--mqtt", broker.url, *flags, **self._options) as hub,
            Feeder(hub.address, steps, macs),
        ):
            time.sleep(WARM_S)
            start, before_s = time.time(), hub.cpu_s()
            time.sleep(seconds)
            cpu_s, positions = hub.cpu_s() - before_s, len(subscriber.on(POSITIONS, start))
            return {"ms": 1e3 * cpu_s / positions, "mb": hub.memory_mb("VmHWM")}

    def _python(self, *words: object) -> str:
        command = [sys.executable, *map(str, words)]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **self._options).stdout


def large_site(work: Path) -> Release:
    """A simulated hall with ten times the area of `home`, and as many routers."""
    hall = Hall(work, routers=4, width=42, depth=25)
    if not (later := hall.folder / "later").exists():
        simulate_survey(hall.site, hall.folder / "unused", 0, walk_s=0, held_out=later, tests=100, track_s=45)
        (later / "test").mkdir()
        for take in later.glob("[pt][0-9]*"):
            take.rename(later / "test" / take.name)
    return Release(ROOT, later, hall.model)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--release", default="813deea")
    parser.add_argument("--seconds", type=float, default=20.0, help="of each live measurement (default: 20)")
    if not BENCH.is_dir():
        print(f"{BENCH} is absent, so nothing is compared with an earlier release")
        return
    with work_folder(parser) as (arguments, work, scratch):
        work = work.resolve()
        source, files = work / arguments.release, work / "home"
        if not source.exists():
            source.mkdir(parents=True)
            archive = subprocess.run(["git", "archive", arguments.release], cwd=ROOT, check=True, capture_output=True)
            subprocess.run(["tar", "x"], cwd=source, input=archive.stdout, check=True)
        if not files.exists():
            subprocess.run([sys.executable, "-B", BENCH / "make_survey.py", "home", files], check=True)
        both = Release(source, files, work / f"{arguments.release}.onnx"), Release(ROOT, files, work / "now.onnx")
        large = large_site(work)
        crowds = [[each.crowd() for each in (*both, large)] for _ in range(ROUNDS)]
        lives = [[each.live(scratch, 1, arguments.seconds) for each in both] for _ in range(ROUNDS)]
        five = [each.live(scratch, 5, arguments.seconds) for each in both]

    def row(name: str, then: float, now: float, ratio: float) -> None:
        print(f"| {name} | {then:,.4g} | {now:,.5g} | {ratio:.2f} |")

    print(f"| In `home` | {arguments.release} | Now | Times better |\n|---|--:|--:|--:|")
    for kind in ("walking", "still"):
        then, now = (max(each[index][kind] for each in crowds) for index in (0, 1))
        row(f"Fixes a CPU second, 100 devices {kind}", then, now, now / then)
    costs = {
        "Their RMSE in metres, walking": [each["track_rmse"] for each in crowds[0][:2]],
        "The live hub's CPU ms a position, one walking phone": [min(each[i]["ms"] for each in lives) for i in (0, 1)],
        "The same, five phones": [each["ms"] for each in five],
        "Its peak MB, five phones": [each["mb"] for each in five],
    }
    for name, (then, now) in costs.items():
        row(name, then, now, then / now)
    home, hall = (max(each[index]["walking"] for each in crowds) for index in (1, 2))
    print(f"\nIn ten times the area, a walking device's fix costs {home / hall:.2f} times as much.")
    print(f"Those tracks' RMSE is {crowds[0][2]['track_rmse']:.2f} m.")


if __name__ == "__main__":
    main()
