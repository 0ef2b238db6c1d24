"""Accuracy from a clone alone: simulate a lived-in site, fit the default model, and test it on a later visit.

python -m benchmarks.simulated [SITE] [--signal rssi] [--seeds 3] [--labels 20] [--marks 0] [--tidy]

The site is the demo's house unless one is named. Each seed furnishes it anew. The surveys come from the same twin
that the model pretrains in, so the figures flatter it: they show whether a change helps, not what a real home gives.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from edge.locate import load_model
from trainer.evaluation.errors import (
    LEVEL,
    OUTSIDE_BELOW,
    chances_inside,
    errors_by_method,
    locate_survey,
    summarise,
)

HOUSE = Path(__file__).resolve().parents[1] / "trainer/demo/house.toml"
HEADINGS = ("Still RMSE (m)", "Median (m)", "Walking RMSE (m)", "Right floor, still", "Walking")
FIT_SEED = 1000  # Added to a survey's, so that no twin that the model learns from is the one that it is tested in.


def trainer(*words: object) -> float:
    """Run a command, and return the CPU seconds that it took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "trainer", *map(str, words)], check=True, stdout=sys.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def trial(site: Path, seed: int, flags: list[str], folder: Path) -> tuple[dict[str, list[float]], list[float]]:
    """Each method's figures under HEADINGS, and the model's others."""
    survey, later, street, path = (folder / name for name in ("survey", "later", "street", "model.onnx"))
    trainer("simulate", site, "--out", survey, "--held-out", later, "--outside", street, "--seed", seed, *flags)
    fit_s = trainer("fit", site, survey, "--out", path, "--seed", seed + FIT_SEED)
    model = load_model(path)
    located, outside = locate_survey(model, path, later), chances_inside(model, path, street)
    figures, still, walking = {}, ~located.walking, located.walking
    for name, (error, right_floor) in errors_by_method(model, located).items():
        errors = *summarise(error[still])[:2], summarise(error[walking]).rmse
        figures[name] = [*errors, right_floor[still].mean(), right_floor[walking].mean()]
    called_outside = (np.mean(chances < OUTSIDE_BELOW) for chances in (outside, located.inside[still]))
    return figures, [located[still].covered(LEVEL) / still.sum(), *called_outside, fit_s]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("site", type=Path, nargs="?", default=HOUSE)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--tidy", action="store_true")
    for flag, default in {"--signal": "csi", "--labels": "20", "--marks": "0", "--walk": "120"}.items():
        parser.add_argument(flag, default=default)
    arguments = parser.parse_args()
    flags = [f"--{name}={getattr(arguments, name)}" for name in ("signal", "labels", "marks", "walk")]
    rows, others = defaultdict(list), []
    for seed in range(arguments.seeds):
        with tempfile.TemporaryDirectory() as folder:
            figures, more = trial(arguments.site, seed, flags + ["--tidy"] * arguments.tidy, Path(folder))
        others.append(more)
        for name, values in figures.items():
            rows[name].append(values)
    print(f"{arguments.site.stem}, simulated in the product's own twin. Means over {arguments.seeds} surveys:\n")
    print(f"| Method | {' | '.join(HEADINGS)} |\n|---|{'--:|' * len(HEADINGS)}")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(f'{value:.2f}' for value in np.mean(values, 0))} |")
    covered, kept_out, shut_out, fit_s = np.mean(others, 0)
    most_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"\nThe {LEVEL:.0%} ellipse held {covered:.0%} of the still takes.")
    print(f"Placed outside: {kept_out:.0%} of the takes from outside, and {shut_out:.0%} of those from inside.")
    print(f"A fit took {fit_s:.0f} CPU seconds, and no command more than {most_gb:.1f} GB.")


if __name__ == "__main__":
    main()
