"""Score the installed commands on the benchmark's sites, and print one JSON line for each case.

python -m benchmarks.accuracy BENCH [--only measured,lived-in,tidy,surveys,faults,rssi,plans,methods] [--first-seed 10]

BENCH is the benchmark's folder, with `score.py` and `sites/`. Bases are kept in --work, and used again.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from edge.site import Router, read_site
from edge.site.sitefile import site_to_toml
from trainer.methods import DEFAULT_METHOD, METHODS

RSSI = ("ble_flat", "ble_office", "wifi_office")
FAULTS = ("sparse", "reboot")
PLANS: dict[str, Callable[[int, Router], Router]] = {
    "true": lambda _, router: router,
    "no-yaws": lambda _, router: replace(router, yaw=None),
    "no-positions": lambda _, router: replace(router, position=None, yaw=None),
    "yaw-30-off": lambda index, router: replace(router, yaw=((router.yaw or 0) + 30 * (index == 0)) % 360),
}


@dataclass(frozen=True)
class Case:
    site: str
    labels: int = 20
    marks: int = 0
    fault: str | None = None
    plan: str = "true"
    method: str = DEFAULT_METHOD


TABLES = {
    "measured": [Case("real_small", 10), Case("real_large", 10)],
    "lived-in": [Case(site) for site in ("home", "office", "house")],
    "tidy": [Case("hall"), Case("lab")],
    "surveys": [Case("home", 0, marks=20), Case("home", 100)],
    "faults": [*(Case("home", fault=fault) for fault in FAULTS), Case("lab", fault="narrow")],
    "rssi": [Case(site, labels) for site in RSSI for labels in (5, 20, 50)],
    "plans": [Case(site, plan=plan) for site in ("lab", "home") for plan in PLANS if plan != "true"],
    "methods": [
        Case(site, labels, method=method)
        for site, labels in {"real_small": 10, "real_large": 10, "hall": 20, "lab": 20}.items()
        for method in METHODS
        if method != DEFAULT_METHOD
    ],
}


def with_plan(source: Path, plan: str, work: Path) -> Path:
    """A site's folder, with the same recordings and the plan's routers changed."""
    folder = work / plan / source.name
    if not folder.exists():
        folder.mkdir(parents=True)
        for recording in source.glob("*.npz"):
            (folder / recording.name).symlink_to(recording.resolve())
        site = read_site(source / "site.toml")
        routers = tuple(PLANS[plan](index, router) for index, router in enumerate(site.routers))
        (folder / "site.toml").write_text(site_to_toml(replace(site, routers=routers)))
    return folder


def scores(cases: list[Case], bench: Path, work: Path, first_seed: int) -> Iterator[str]:
    for case in cases:
        folder = with_plan(bench / "sites" / case.site, case.plan, work)
        base, signal = folder / f"{case.method}.base", "rssi" if case.site in RSSI else "csi"
        if not base.exists():
            _run(
                "trainer", "pretrain", folder / "site.toml", "--out", base, "--method", case.method, "--signal", signal
            )
        flags = ["--labels", case.labels, "--marks", case.marks, "--first-seed", first_seed]
        flags += ["--fault", case.fault] if case.fault else []
        figures = json.loads(_run(sys.executable, bench / "score.py", folder, *flags, "--", "--base", base))
        yield json.dumps(vars(case) | figures)


def _run(*words: object) -> str:
    return subprocess.run([str(word) for word in words], stdout=subprocess.PIPE, text=True, check=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path)
    parser.add_argument("--only", default=",".join(TABLES))
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--work", type=Path, default=Path("build/accuracy"))
    arguments = parser.parse_args()
    cases = [case for table in arguments.only.split(",") for case in TABLES[table]]
    for line in scores(cases, arguments.bench, arguments.work, arguments.first_seed):
        print(line, flush=True)


if __name__ == "__main__":
    main()
