"""The time and memory of `trainer adapt`, for one more walk and for a full store: python -m benchmarks.adapting

The site is the demo's house. The store's takes are overlapping pieces of one simulated walk, dated over its whole age.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.bench_site import work_folder
from benchmarks.simulated import HOUSE
from edge.site import read_site
from edge.survey.daily import KEPT_DAYS, MOST_BYTES, MOST_TAKES
from tests.support.live import steps_of, write_take
from trainer.twin.survey import EPOCH, RATE_HZ, TRACK, simulate_survey

WALK_S, POOL_S = 120, 600  # Of the further walk, and of the one that all takes are cut from.
DAY_S = 86_400


def cost(*words: object) -> tuple[float, float]:
    """The seconds and the peak gigabytes of one command of `trainer`."""
    start = time.monotonic()
    with subprocess.Popen([sys.executable, "-m", "trainer", *map(str, words)], stdout=sys.stderr) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"trainer {words[0]} failed")
    return time.monotonic() - start, usage.ru_maxrss / 2**20


def write_takes(pool: Path, walk: Path, store: Path) -> None:
    steps = steps_of(pool, read_site(HOUSE))
    walk.mkdir()
    one = write_take(walk / "walk", steps, WALK_S, start=EPOCH + DAY_S)
    seconds = MOST_BYTES / MOST_TAKES * WALK_S / sum(path.stat().st_size for path in one.iterdir())
    store.mkdir()
    for number in range(MOST_TAKES):
        first = round(number * seconds % (POOL_S - seconds) * RATE_HZ)
        own, day = {router: each[first:] for router, each in steps.items()}, 1 + KEPT_DAYS * number / MOST_TAKES
        write_take(store / f"daily-{number}", own, seconds, start=EPOCH + DAY_S * day)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    with work_folder(parser) as (_, work, scratch):
        survey, later, model = (work / f"house-{name}" for name in ("survey", "later", "model.onnx"))
        if not survey.exists():
            work.mkdir(parents=True, exist_ok=True)
            simulate_survey(read_site(HOUSE), survey, 0, held_out=later, tests=0, track_s=POOL_S, life=1, marks=25)
        costs = {"`fit` from the plan, with one marked walk": cost("fit", HOUSE, survey, "--out", model)}
        write_takes(later / TRACK, scratch / "walk", scratch / "store")
        for name, takes in {"one more walk": "walk", "a full store": "store"}.items():
            costs[f"`adapt` to {name}"] = cost("adapt", model, scratch / takes, "--out", scratch / f"{takes}.onnx")
    print("| | Seconds | Peak GB |\n|---|--:|--:|")
    for name, (seconds, gigabytes) in costs.items():
        print(f"| {name} | {seconds:.0f} | {gigabytes:.2f} |")


if __name__ == "__main__":
    main()
