"""The twin beside Sionna RT on the same rooms and links: received power, delay spread, first path and speed.

    python3 -m venv build/sionna && build/sionna/bin/pip install sionna-rt==2.2.0
    DRJIT_LIBLLVM_PATH=/usr/lib/x86_64-linux-gnu/libLLVM-19.so \\
        python -m benchmarks.sionna_check build/sionna/bin/python benchmarks/sites/*.toml
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.arrays import Float
from edge.site import Site, read_site
from edge.site.geometry import edges
from trainer.twin import Paths, Twin, perturb, random_points, trace
from trainer.twin.tracing.faces import BOARD_M, SHELL_M
from trainer.twin.tracing.scene import FLOOR_THICKNESS_M

BATCH = 25  # Positions that Sionna traces at once. Larger batches are slower, and each new size is compiled anew.
DYNAMIC_RANGE = 1e-3  # Delay spread counts the paths within 30 dB of the strongest.
FIRST_PATH = 10 ** (-12 / 10)
AUDIBLE_DB = -100.0  # Links that both tracers find weaker are left out: no router hears them.
HEADER = (
    "| Site | Links | Power, twin minus Sionna (dB): median, 90% within | Delay spread (ns): twin, Sionna, correlation "
    "| Same first path | Links a second: twin, Sionna | Ratio |\n|---|---|---|---|---|---|---|"
)


def furnished(site: Site, rng: np.random.Generator) -> Twin:
    """A twin with clutter and people, but with the recommendation's own materials, which Sionna knows by name."""
    return replace(perturb(site, rng), permittivity_scale=1.0, loss_scale=1.0)


def parts(twin: Twin) -> list[tuple[str, float, list]]:
    """The twin as convex polygons in space, by material and thickness."""
    found = defaultdict(list)

    def upright(sides: Float, height: float) -> list:
        return [[[*a, 0], [*b, 0], [*b, height], [*a, height]] for a, b in np.asarray(sides).tolist()]

    (left, bottom), (right, top) = np.min(twin.outline, axis=0).tolist(), np.max(twin.outline, axis=0).tolist()
    for material, z in ((twin.floor, 0), (twin.ceiling, twin.height)):
        found[material, FLOOR_THICKNESS_M].append(
            [[left, bottom, z], [right, bottom, z], [right, top, z], [left, top, z]]
        )
    found[twin.material, twin.thickness] += upright(edges(twin.outline), twin.height)
    for wall in twin.walls:
        found[wall.material, wall.thickness] += upright(np.array([[wall.start, wall.end]]), twin.height)
    for each in twin.obstacles:
        lid = [[x, y, each.height] for x, y in each.outline]
        found[each.material, SHELL_M.get(each.material, BOARD_M)] += [*upright(edges(each.outline), each.height), lid]
    return [(*key, polygons) for key, polygons in found.items()]


def sionna(
    python: Path, twin: Twin, positions: Float, rays: int, depth: int, diffraction: bool
) -> tuple[list[Paths], float]:
    """Each router's paths by Sionna RT, with no count of bounces, and its CPU seconds."""
    job = {
        "frequency_hz": twin.centre_hz,
        "parts": parts(twin),
        "routers": [router.position for router in twin.routers],
        "positions": positions.tolist(),
        "batch": BATCH,
        "settings": {
            "max_depth": depth,
            "samples_per_src": rays,
            "diffraction": diffraction,
            "edge_diffraction": diffraction,
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.json").write_text(json.dumps(job))
        subprocess.run([python, Path(__file__).with_name("sionna_worker.py"), folder], check=True)
        with np.load(Path(folder, "paths.npz")) as stored:
            amplitude, delay, *angles = (stored[f"arr_{k}"].swapaxes(0, 1) for k in range(6))
            seconds = float(stored["seconds"])
    zenith, azimuth = np.array(angles[::2]), np.array(angles[1::2])
    arrival, departure = np.stack(
        [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], axis=-1
    )
    columns = zip(amplitude, delay.clip(0), arrival, departure, np.zeros(delay.shape, np.int8), strict=True)
    return [Paths(*each) for each in columns], seconds


def figures(paths: Paths) -> tuple[Float, Float, Float]:
    """Each link's gain in dB, RMS delay spread in ns, and the delay in ns of its first strong path."""
    power, delay = np.abs(paths.amplitude).astype(float) ** 2 + 1e-30, paths.delay_s * 1e9
    strongest = power.max(axis=1, keepdims=True)
    weight = power * (power > DYNAMIC_RANGE * strongest)
    mean = np.average(delay, axis=1, weights=weight, keepdims=True)
    spread = np.sqrt(np.average((delay - mean) ** 2, axis=1, weights=weight))
    return 10 * np.log10(power.sum(axis=1)), spread, np.where(power > FIRST_PATH * strongest, delay, np.inf).min(axis=1)


def compare(path: Path, arguments: argparse.Namespace) -> str:
    rng = np.random.default_rng(arguments.seed)
    twin = furnished(read_site(path), rng)
    positions = np.column_stack(
        [random_points(twin, arguments.cells, rng), np.full(arguments.cells, twin.device_height)]
    )
    shared = positions[: max(arguments.links // len(twin.routers) // BATCH, 1) * BATCH]
    theirs, their_seconds = sionna(
        arguments.python, twin, shared, arguments.rays, arguments.depth, arguments.diffraction
    )
    began = time.process_time()
    ours = [trace(twin, router, positions)[: len(shared)] for router in range(len(twin.routers))]
    our_rate = len(positions) * len(twin.routers) / (time.process_time() - began)
    their_rate = len(shared) * len(twin.routers) / their_seconds

    both = np.array([figures(Paths.join(ours)), figures(Paths.join(theirs))])
    power, spread, first = both[..., both[:, 0].max(axis=0) > AUDIBLE_DB].swapaxes(0, 1)
    gap = power[0] - power[1]
    return (
        f"| `{twin.name}` | {len(gap)} | {np.median(gap):+.1f}, {np.quantile(np.abs(gap), 0.9):.1f} "
        f"| {np.median(spread[0]):.1f}, {np.median(spread[1]):.1f}, {np.corrcoef(spread)[0, 1]:.2f} "
        f"| {np.mean(np.abs(first[0] - first[1]) < 1):.0%} "
        f"| {our_rate:,.0f}, {their_rate:,.0f} | {our_rate / their_rate:.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", type=Path, help="an interpreter that has sionna-rt")
    parser.add_argument("sites", type=Path, nargs="+", help="site files, whose obstacles must be convex")
    parser.add_argument("--links", type=int, default=400, help="that both trace in each site, roughly (default 400)")
    parser.add_argument("--cells", type=int, default=2000, help="positions that the twin is timed on (default 2000)")
    parser.add_argument("--rays", type=int, default=10_000, help="Sionna's, from each router (default 10000)")
    parser.add_argument("--depth", type=int, default=4, help="Sionna's interactions, passages included (default 4)")
    parser.add_argument("--diffraction", action="store_true", help="let Sionna diffract too")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(HEADER)
    for path in arguments.sites:
        if len(read_site(path).storeys) > 1:
            print(f"{path}: left out, since Sionna is given only one floor", file=sys.stderr)
        else:
            print(compare(path, arguments), flush=True)


if __name__ == "__main__":
    main()
