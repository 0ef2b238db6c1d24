"""Publish `ble_flat`'s measured track through Mosquitto as nodes would, and set the hub's error beside the replay's.

python -m benchmarks.nodes_live BENCH [--work FOLDER] [--labels 20]

BENCH is the benchmark's folder. The track plays once, in real time, which takes six minutes. It is sent as three
devices: every measured reading, and those thinned to what ESPresense 3.3 and 4 would send.
"""

import argparse
import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.bench_site import work_folder
from edge.arrays import Float
from tests.support.broker import Mosquitto, Subscriber
from tests.support.live import HubProcess
from tests.support.nodes import Publisher
from trainer.twin import Nodes

Report = tuple[float, str, float]  # Its time, node and RSSI.
KINDS = {"measured": None, "v3": Nodes(3), "v4": Nodes(4)}


def thinned(reports: list[Report], nodes: Nodes | None) -> list[Report]:
    if not nodes:
        return reports
    rng, kept = np.random.default_rng(0), []
    for node in sorted({node for _, node, _ in reports}):
        times, rssi = nodes.reports(*np.array([(at, rssi) for at, own, rssi in reports if own == node]).T, rng)
        kept += [(at, node, value) for at, value in zip(times.tolist(), rssi.tolist(), strict=True)]
    return sorted(kept)


def replayed(model: Path, reports: list[Report], take: Path) -> Float:
    """What `csiloc locate` gives [fix, time x y]."""
    take.mkdir()
    (take / "rssi.csv").write_text("time,router,rssi\n" + "".join("{},{},{}\n".format(*it) for it in reports))
    return columns(_run(sys.executable, "-m", "edge", "locate", model, take))


def live(model: Path, reports: dict[str, list[Report]], scratch: Path) -> dict[str, Float]:
    """What the hub publishes of each device [fix, time x y], on the reports' clock."""
    origin = min(own[0][0] for own in reports.values())
    flags = ["--espresense", *(f"--device={name}=id:tag:{name}" for name in reports)]
    with (
        Mosquitto(scratch) as broker,
        Subscriber(broker.port, "csiloc/+/device/+/position") as positions,
        HubProcess(scratch, model, "--mqtt", broker.url, *flags) as hub,
        Publisher(broker.port) as nodes,
    ):
        nodes.status(*{node for own in reports.values() for _, node, _ in own})
        hub.health(lambda health: health["broker"] and not health["blind"])
        start = nodes.play(
            [(at - origin, node, f"tag:{name}", rssi) for name, own in reports.items() for at, node, rssi in own]
        )
        print(json.dumps({"dropped": hub.health()["dropped"], "hub_cpu_s": round(hub.cpu_s(), 1)}), file=sys.stderr)
    fixes = [message.json for message in positions.messages]
    return {
        name: np.array([(it["time"] - start + origin, it["x"], it["y"]) for it in fixes if it["device"] == name])
        for name in reports
    }


def rmse(fixes: Float, truth: Float) -> float:
    """Both are [row, time x y]. Each fix is set beside where the device was at its time."""
    there = np.column_stack([np.interp(fixes[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)])
    return float(np.sqrt(np.square(fixes[:, 1:] - there).sum(1).mean()))


def columns(text: str) -> Float:
    """A CSV table as [row, time x y]."""
    return np.array([[row[key] for key in ("time", "x", "y")] for row in csv.DictReader(text.splitlines())], float)


def _run(*words: object) -> str:
    return subprocess.run([str(word) for word in words], stdout=subprocess.PIPE, text=True, check=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path)
    parser.add_argument("--labels", type=int, default=20)
    with work_folder(parser) as (arguments, work, scratch):
        files = work / f"ble_flat-{arguments.labels}"
        if not files.exists():
            _run(sys.executable, arguments.bench / "make_survey.py", "ble_flat", files, "--labels", arguments.labels)
        if not (model := files / "model.onnx").exists():
            _run(sys.executable, "-m", "trainer", "fit", files / "site.toml", files / "survey", "--out", model)
        truth, rows = columns((files / "track.csv").read_text()), (files / "track/rssi.csv").read_text().splitlines()
        measured = sorted((float(row["time"]), row["router"], float(row["rssi"])) for row in csv.DictReader(rows))
        reports = {name: thinned(measured, nodes) for name, nodes in KINDS.items()}
        for name, fixes in live(model, reports, scratch).items():
            replay = replayed(model, reports[name], scratch / name)
            figures = {"live_rmse": rmse(fixes, truth), "replay_rmse": rmse(replay, truth)}
            figures["ratio"] = figures["live_rmse"] / figures["replay_rmse"]
            counts = {"reports": len(reports[name]), "live_fixes": len(fixes), "replay_fixes": len(replay)}
            print(json.dumps({"sent": name, **counts, **{key: round(it, 3) for key, it in figures.items()}}))


if __name__ == "__main__":
    main()
