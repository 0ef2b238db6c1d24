"""Measured Bluetooth tracks, thinned to what ESPresense nodes would publish, beside what their users have today.

python -m benchmarks.nodes BENCH [--version 3] [--minutes 10] [--first-seed 10]

BENCH is the benchmark's folder. A seed draws the nodes' clocks and the survey, which is thinned too. At each report,
the baselines take every node's latest value:

    Nearest     The place of the loudest node
    Lateration  The place on the floor that minimises sum (distance - range)^2, with ranges from a path-loss law
    Weighted    The same with each error divided by its range, since short ranges are surer

The law's exponent and each node's offset are fitted to the survey. In the rows without one the exponent is the
firmware's, but the baselines still get the device's strength that best fits the survey. csiloc does not.
"""

import argparse
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.evening import follow
from edge.arrays import Float
from edge.csi import FeatureSettings, Readings
from edge.csi.readings import read_rssi
from edge.locate import Grid, load_model
from edge.site import Site, marks_to_csv, points_to_csv, read_site
from trainer.cli import main as trainer
from trainer.twin import Nodes

SITES = ("ble_flat", "ble_office")
HEADINGS = ("Nearest", "Lateration", "Weighted", "csiloc", "Covered")
EPOCH = 1_750_000_000.0
MARK_EVERY_S, MARK_M = 20.0, 0.25  # A site with a walk is surveyed by taps on the map, which are so far off.
STANDING_S = 20.0  # Any other, by standing so long at each of some spots.
BREAK_S = 30.0
HELD_S = 15.0  # A baseline forgets a node's report after this long.
FIRMWARE_EXPONENT = 2.7
CHI_SQUARED_95 = 5.991


class Track(NamedTuple):
    time: Float
    xy: Float  # [step, 2]
    rssi_dbm: Float  # [step, router], NaN where nothing was heard.

    def at(self, time: Float) -> Float:
        return np.column_stack([np.interp(time, self.time, axis) for axis in self.xy.T])


def thinned(track: Track, nodes: Nodes, rng: Generator) -> Readings:
    parts = []
    for router, heard in enumerate(track.rssi_dbm.T.astype(float)):
        time, rssi_dbm = nodes.reports(track.time[np.isfinite(heard)], heard[np.isfinite(heard)], rng)
        parts.append(read_rssi(time, np.full(len(time), router), rssi_dbm, FeatureSettings("rssi")))
    readings = Readings.join(parts)
    return readings[readings.time.argsort()]


def write_survey(data: dict[str, Float], site: Site, nodes: Nodes, seconds: float, rng: Generator, out: Path) -> Track:
    """Gives all that was heard on it, with the true places."""
    if "walk_rssi" in data:
        # The runs of the walk are joined, with a break in which the nodes' means start anew.
        gaps_s = np.diff(data["walk_time"], prepend=0)
        walk = Track(EPOCH + gaps_s.clip(max=BREAK_S).cumsum(), data["survey_xy"], data["walk_rssi"])
        steps = min(round(seconds / np.median(gaps_s)), len(gaps_s))
        first = rng.integers(len(gaps_s) - steps + 1)
        takes = {"walk": Track(*(each[first : first + steps] for each in walk))}
    else:
        takes, time = {}, np.linspace(0, STANDING_S, data["survey_rssi"].shape[2])
        for number, spot in enumerate(rng.permutation(len(data["survey_xy"]))[: round(seconds / STANDING_S)]):
            xy = np.tile(data["survey_xy"][spot], (len(time), 1))
            takes[f"p{number}"] = Track(EPOCH + 60 * number + time, xy, data["survey_rssi"][spot].T)
    for name, take in takes.items():
        sent = thinned(take, nodes, rng)
        rows = zip(sent.time, np.take(site.router_names, sent.router), sent.power_dbm[:, 0], strict=True)
        (out / name).mkdir(parents=True)
        (out / name / "rssi.csv").write_text("time,router,rssi\n" + "".join(f"{t:.3f},{r},{v:g}\n" for t, r, v in rows))
    if walk := takes.get("walk"):
        steps = np.flatnonzero(np.diff(walk.time // MARK_EVERY_S))
        marks = np.column_stack([walk.time[steps], rng.normal(walk.xy[steps], MARK_M)])
        (out / "walk/marks.csv").write_text(marks_to_csv(marks, site.floor_names))
    else:
        (out / "points.csv").write_text(points_to_csv({name: take.xy[0] for name, take in takes.items()}, {}))
    return Track(*map(np.concatenate, zip(*takes.values(), strict=True)))


def baselines(site: Site, readings: Readings, survey: Track, surveyed: bool) -> list[Float]:
    """The first three HEADINGS' positions [reading, 2]."""
    places = np.array([router.position for router in site.routers])

    def metres(xy: Float) -> Float:
        return np.linalg.norm(np.column_stack([xy, np.full(len(xy), site.device_height)])[:, None] - places, axis=2)

    step, router = np.isfinite(survey.rssi_dbm).nonzero()
    loss, heard = -10 * np.log10(metres(survey.xy))[step, router], survey.rssi_dbm[step, router]
    exponent, at_one_metre = FIRMWARE_EXPONENT, np.mean(heard - FIRMWARE_EXPONENT * loss)
    if surveyed:
        exponent, *at_one_metre = np.linalg.lstsq(np.column_stack([loss, np.eye(len(places))[router]]), heard)[0]

    latest = np.where(readings.router[:, None] == np.arange(len(places)), np.arange(len(readings))[:, None], -1)
    latest = np.maximum.accumulate(latest)
    fresh = (latest >= 0) & (readings.time[:, None] - readings.time[latest] < HELD_S)
    ranges = 10 ** ((at_one_metre - readings.power_dbm[latest, 0]) / (10 * exponent))
    cells = Grid.over(site).xy
    squares = np.square(metres(cells)[:, None] - ranges) * fresh
    nearest = places[np.where(fresh, ranges, np.inf).argmin(1), :2]
    return [nearest, *(cells[(squares * weight).sum(2).argmin(0)] for weight in (1, ranges**-2.0))]


def trial(folder: Path, nodes: Nodes, minutes: float, seed: int, work: Path) -> list[list[float]]:
    """The figures under HEADINGS, with a survey and without."""
    site, data, rng = (
        read_site(folder / "site.toml"),
        dict(np.load(folder / "readings.npz")),
        np.random.default_rng(seed),
    )
    track = Track(EPOCH + data["track_time"], data["track_xy"], data["track_rssi"])
    shutil.rmtree(work / "survey", ignore_errors=True)
    readings, survey = thinned(track, nodes, rng), write_survey(data, site, nodes, 60 * minutes, rng, work / "survey")
    rows = []
    plan, base, model = str(folder / "site.toml"), work / "site.base", work / "model.onnx"
    if not base.exists():
        trainer(["pretrain", plan, "--signal=rssi", f"--out={base}"])
    for given in ([str(work / "survey")], []):
        assert not trainer(["fit", plan, *given, f"--base={base}", f"--out={model}", f"--seed={seed}"])
        fixes = follow(load_model(model), readings)
        time, x, y, a, b, c = np.array([(f.time, f.x, f.y, f.var_x, f.cov_xy, f.var_y) for f in fixes]).T
        located = np.column_stack([x, y])
        dx, dy = (located - track.at(time)).T
        covered = np.mean(c * dx**2 - 2 * b * dx * dy + a * dy**2 < CHI_SQUARED_95 * (a * c - b**2))
        others = (each[readings.time.searchsorted(time)] for each in baselines(site, readings, survey, bool(given)))
        errors = [np.sqrt(np.square(each - track.at(time)).sum(1).mean()) for each in (*others, located)]
        rows.append([*errors, covered])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path)
    parser.add_argument("--version", type=int, choices=(3, 4), default=4)
    parser.add_argument("--minutes", type=float, default=10, help="of survey (default 10)")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"| Site | Survey | {' | '.join(HEADINGS)} |\n|---|---|{'--:|' * len(HEADINGS)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in SITES:
            trials = []
            for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
                trials.append(
                    trial(
                        arguments.bench / "sites" / name,
                        Nodes(arguments.version),
                        arguments.minutes,
                        seed,
                        Path(scratch, name),
                    )
                )
            for survey, figures in zip(("Yes", "None"), np.mean(trials, 0), strict=True):
                print(f"| `{name}` | {survey} | {' | '.join(f'{value:.2f}' for value in figures)} |", flush=True)


if __name__ == "__main__":
    main()
