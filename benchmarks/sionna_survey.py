"""A survey and held-out takes of one twin, traced by Sionna RT: a test that owes nothing to our own tracer.

The perturbation, diffuse tail and receiver are still ours. See sionna_check.py for the set-up.

    python -m benchmarks.sionna_survey build/sionna/bin/python benchmarks/sites/flat.toml survey held-out
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.sionna_check import sionna
from edge.arrays import Float, Int
from edge.files import whole_folder
from edge.site import read_site
from trainer.twin import Paths, Twin, simulate_survey

STILL_M = 0.035  # Successive positions nearer than this are traced once.
RAYS, DEPTH, PATHS = 10_000, 5, 96


def traced_by_sionna(python: Path, twin: Twin, router: int, positions: Float, max_paths: int, floor: Int) -> Paths:
    assert not floor.any(), "only a site of one floor is handed to Sionna"
    moved = np.r_[True, np.linalg.norm(np.diff(positions, axis=0), axis=1) > STILL_M]
    alone = replace(twin, routers=twin.routers[router : router + 1])
    [paths], _ = sionna(python, alone, positions[moved], RAYS, DEPTH, diffraction=True)
    return Paths(*(column[moved.cumsum() - 1, :PATHS] for column in vars(paths).values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("python", "site", "survey", "held_out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    site, tracer = read_site(arguments.site), partial(traced_by_sionna, arguments.python)
    with whole_folder(arguments.survey) as survey, whole_folder(arguments.held_out) as held_out:
        simulate_survey(site, survey, seed=arguments.seed, walk_s=60.0, held_out=held_out, tracer=tracer)


if __name__ == "__main__":
    main()
