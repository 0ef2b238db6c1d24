"""Compare measured captures with the same takes as arrays on fewer subcarriers, and print one JSON line.

python -m benchmarks.arrays BENCH [--site real_small] [--every 2] [--base FILE] [--first-seed 10]

BENCH is the benchmark's folder, with `make_survey.py` and `sites/`. The figures are the RMSE of the still test takes,
in metres, as a mean over three surveys of ten labels.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from edge.site import read_site
from tests.support.radio.arrays import as_arrays

LABELS, SEEDS = 10, 3


def rmse(files: Path, base: Path, seed: int) -> float:
    """Fit the survey in a folder that `make_survey.py` wrote, and locate its test takes."""
    model = files / "model.onnx"
    _run("-m", "trainer", "fit", files / "site.toml", files / "survey", "--out", model, "--seed", seed, "--base", base)
    found = _places(_run("-m", "edge", "locate", model, "--still", *sorted(files.glob("test/*"))))
    truth = _places((files / "test.csv").read_text())
    return float(np.sqrt(np.mean([np.square(found[take] - xy).sum() for take, xy in truth.items()])))


def _places(table: str) -> dict[str, np.ndarray]:
    return {row["take"]: np.array([row["x"], row["y"]], float) for row in csv.DictReader(table.splitlines())}


def _run(*words: object) -> str:
    return subprocess.run([sys.executable, *map(str, words)], stdout=subprocess.PIPE, text=True, check=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path)
    parser.add_argument("--site", default="real_small")
    parser.add_argument("--every", type=int, default=2, help="keep one subcarrier in so many")
    parser.add_argument("--base", type=Path, help="the site's base, from `trainer pretrain` (default: make one)")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    plan, errors = arguments.bench / "sites" / arguments.site / "site.toml", []
    with tempfile.TemporaryDirectory() as scratch:
        if not (base := arguments.base):
            _run("-m", "trainer", "pretrain", plan, "--out", base := Path(scratch, "base"))
        for seed in range(arguments.first_seed, arguments.first_seed + SEEDS):
            captures, arrays = Path(scratch, f"captures-{seed}"), Path(scratch, f"arrays-{seed}")
            _run(arguments.bench / "make_survey.py", arguments.site, captures, "--labels", LABELS, "--seed", seed)
            as_arrays(captures, arrays, read_site(plan), arguments.every)
            errors.append([rmse(files, base, seed) for files in (captures, arrays)])
    of_captures, of_arrays = np.mean(errors, axis=0)
    figures = {"captures": of_captures, "arrays": of_arrays, "ratio": of_arrays / of_captures}
    print(json.dumps({"site": arguments.site, "every": arguments.every} | {k: round(v, 3) for k, v in figures.items()}))


if __name__ == "__main__":
    main()
