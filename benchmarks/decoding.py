"""Decoding and preprocessing beside csiread 1.4.1, on one core and in the same run.

python -m benchmarks.decoding [CAPTURE ...]

The captures must be an RT-AC86U's at 80 MHz. By default they are those of the shared benchmark's `lab`, or without it,
of a survey in the product's twin. Random samples would flatter us, since csiread branches on every sample's bits.
Each figure is CPU time, the best of several rounds that take turns.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import csiread
import numpy as np

from edge.csi import FeatureSettings, FrameAssembler, parse_datagrams, read_capture, read_frames, stream_capture
from edge.csi.channels import chanspec
from edge.csi.datagrams import Datagrams
from edge.csi.frames import assemble_frames
from trainer.twin.radios.firmware import payloads

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("CSILOC_SHARED", ROOT.parent / "shared"))
ROUNDS = 7
TARGET = 3
BATCHES = (16, 160)  # Datagrams in one of the hub's batches: one frame at four routers, and ten.
FEATURES = FeatureSettings(looks=2)  # Those of the default method.


def survey(folder: Path) -> Path:
    """A simulated survey, with a walk of two minutes and still takes of two seconds."""
    if (maker := SHARED / "bench/make_survey.py").exists():
        command = [maker, "lab", folder / "lab"]
    else:
        command = ["-m", "trainer", "simulate", ROOT / "trainer/starter.toml", "--out", folder / "lab/survey"]
        (folder / "lab").mkdir()
    subprocess.run([sys.executable, *command], check=True, stdout=sys.stderr)
    return folder / "lab/survey"


def peer(path: Path) -> int:
    reader = csiread.Nexmon(str(path), chip="4366c0", bw=80, if_report=False)
    reader.read()
    return len(reader.csi)


def whole(path: Path) -> int:
    return len(read_capture(path).csi)


def contenders(paths: list[Path]) -> dict[str, Callable[[Path], int]]:
    """Each reads one of the captures, and gives how many datagrams it decoded."""
    sent = {path: payloads(assemble_frames(read_capture(path)), chanspec(157, 80)) for path in paths}

    def run(batches: Iterable[Datagrams], features: bool) -> int:
        assembler, count = FrameAssembler(), 0
        for datagrams in batches:
            frames = assembler.push(datagrams)
            count += np.count_nonzero(frames.cores)
            if features:
                read_frames(frames, FEATURES)
        return count + np.count_nonzero(assembler.flush().cores)

    def batched(path: Path, size: int) -> Iterable[Datagrams]:
        data, times = sent[path]
        return (parse_datagrams(data[at : at + size], times[at : at + size]) for at in range(0, len(times), size))

    readers = {
        "csiread 1.4.1, file to CSI": peer,
        "`read_capture`, file to CSI": whole,
        "`stream_capture`, file to CSI": lambda path: sum(len(datagrams.csi) for datagrams in stream_capture(path)),
    }
    for goal, features in {"frames": False, "CIRs": True}.items():
        readers[f"File to {goal}"] = lambda path, features=features: run(stream_capture(path), features)
        for size in reversed(BATCHES):
            name = f"Payloads to {goal}, {size} at a time"
            readers[name] = lambda path, size=size, features=features: run(batched(path, size), features)
    return readers


def rates(readers: dict[str, Callable[[Path], int]], paths: list[Path]) -> dict[str, float]:
    """Datagrams a CPU second."""
    best, datagrams = dict.fromkeys(readers, np.inf), sum(map(whole, paths))
    for _ in range(ROUNDS):
        for name, read in readers.items():
            start = time.process_time()
            if sum(map(read, paths)) != datagrams:
                raise SystemExit(f"{name}: did not decode every datagram")
            best[name] = min(best[name], time.process_time() - start)
    return {name: datagrams / seconds for name, seconds in best.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("captures", metavar="CAPTURE", type=Path, nargs="*")
    long, short = parser.parse_args().captures, []
    with tempfile.TemporaryDirectory() as folder:
        if not long:
            takes = survey(Path(folder))
            long, short = sorted(takes.glob("walk/*.pcap")), sorted(takes.glob("p*/*.pcap"))
        measured = rates(contenders(long), long)
        peer_rate, whole_rate, *_ = measured.values()
        print("| Decoding | Datagrams a CPU second | Times csiread's rate |\n|---|--:|--:|")
        for name, rate in measured.items():
            print(f"| {name} | {round(rate, -3):,.0f} | {rate / peer_rate:.2f} |")
        print(f"\nDecoding, over csiread's rate: {whole_rate / peer_rate:.2f} times (target {TARGET})")
        if short:
            theirs, ours = rates({"csiread": peer, "read_capture": whole}, short).values()
            print(f"On takes of two seconds, where each file's fixed cost counts: {ours / theirs:.2f} times")


if __name__ == "__main__":
    main()
