"""Evenings in the product's own twin: simulate a survey, fit the default model, and follow each kind of resident.

python -m benchmarks.evening [SITE] [--signal rssi] [--minutes 30] [--seed 0] [--unprompted] [--keep DIR]

The site is the demo's house unless one is named. The model pretrains in twins from the same tracer, which flatters it.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge.arrays import Float
from edge.csi import Readings
from edge.locate import Fix, Localizer, Model, load_model
from edge.site import read_site
from trainer.twin import HABITS, Evening, Truth, World

HOUSE = Path(__file__).resolve().parents[1] / "trainer/demo/house.toml"
HEADINGS = ("Right room", "False moves an hour", "Lag (s)", "Stay RMSE (m)", "Walk RMSE (m)", "Covered")
GRACE_S = 5.0  # A move to a room that the device was in this recently, or is about to enter, is not false.
CHI_SQUARED_95 = 5.991  # With two degrees of freedom.


class Score(NamedTuple):
    right_room: float  # The share of the time in which the latest fix names the true zone.
    false_moves: float  # Changes an hour to a zone, or to none, that the device was not in at about that time.
    lag_s: float  # The median time from entering the room of a stay until a fix names it.
    stay_rmse: float  # Of the latest fix, over time.
    walk_rmse: float
    covered: float  # The share of the fixes whose 95% ellipse holds the truth.


def score(truth: Truth, fixes: Sequence[Fix]) -> Score:
    """Judge fixes in order of time, from the first of them on. A figure with nothing to count is NaN."""
    time, zone = np.array([fix.time for fix in fixes]), np.array([fix.zone for fix in fixes])
    x, y, var_x, cov_xy, var_y = np.array([(f.x, f.y, f.var_x, f.cov_xy, f.var_y) for f in fixes]).T
    step = np.rint(np.interp(time, truth.time, np.arange(len(truth)))).astype(int)
    dx, dy = x - truth.xy[step, 0], y - truth.xy[step, 1]
    covered = var_y * dx**2 - 2 * cov_xy * dx * dy + var_x * dy**2 < CHI_SQUARED_95 * (var_x * var_y - cov_xy**2)
    moves = np.flatnonzero(zone[1:] != zone[:-1]) + 1
    false_moves = sum(zone[k] not in truth.zone[abs(truth.time - time[k]) <= GRACE_S] for k in moves)

    latest, truth = step.searchsorted(np.arange(step[0], len(truth)), "right") - 1, truth[step[0] :]
    right, squares = zone[latest] == truth.zone, (x[latest] - truth.xy[:, 0]) ** 2 + (y[latest] - truth.xy[:, 1]) ** 2
    visits = np.split(np.arange(len(truth)), np.flatnonzero(truth.zone[1:] != truth.zone[:-1]) + 1)[1:]
    lags = [
        truth.time[visit[right[visit].argmax() if right[visit].any() else -1]] - truth.time[visit[0]]
        for visit in visits
        if not truth.moving[visit].all()
    ]
    hours, lag_s = np.ptp(truth.time) / 3600, float(np.median(lags)) if lags else np.nan
    errors = _rmse(squares[~truth.moving]), _rmse(squares[truth.moving])
    return Score(float(right.mean()), float(false_moves / hours), lag_s, *errors, float(covered.mean()))


def follow(model: Model, readings: Readings) -> list[Fix]:
    """The fixes that a hub would give."""
    localizer = Localizer(model)
    localizer.push(readings)
    return localizer.advance(sys.float_info.max)


def _rmse(squares: Float) -> float:
    return float(np.sqrt(squares.mean())) if len(squares) else np.nan


def main() -> None:
    from benchmarks.simulated import FIT_SEED, trainer

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("site", type=Path, nargs="?", default=HOUSE)
    parser.add_argument("--signal", default="csi")
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--unprompted", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the survey and the model, which a later run uses again")
    arguments = parser.parse_args()
    site, seed, signal = arguments.site, arguments.seed, arguments.signal
    with tempfile.TemporaryDirectory() as scratch:
        survey, path = ((arguments.keep or Path(scratch)) / name for name in ("survey", "model.onnx"))
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            trainer("simulate", site, "--out", survey, "--labels=0", "--marks=20", "--seed", seed, "--signal", signal)
            trainer("fit", site, survey, "--out", path, "--seed", seed + FIT_SEED)
        model, world = load_model(path), World(read_site(site), signal, seed, life=1.0)
    print(f"{site.stem}, simulated in the product's own twin, for {arguments.minutes:g} minutes each:\n")
    print(f"| Habits | {' | '.join(HEADINGS)} |\n|---|{'--:|' * len(HEADINGS)}")
    for number, habits in enumerate(HABITS):
        evening = Evening(world, 60 * arguments.minutes, habits, number, prompted=not arguments.unprompted)
        figures = score(evening.truth, follow(model, evening.readings(model.features)))
        print(f"| {habits} | {' | '.join(f'{value:.2f}' for value in figures)} |", flush=True)


if __name__ == "__main__":
    main()
