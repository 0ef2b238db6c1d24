"""Coverage-guided fuzzing of the capture, datagram, wire and model-file readers: python -m benchmarks.fuzz

Each reader must read an input or refuse it with its own error, within the limits on time and memory. An input that
does neither is saved under build/fuzz/, and `READER --replay FILE` runs it again.
"""

import argparse
import gzip
import io
import json
import logging
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, suppress
from functools import cache
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["edge"]), redirect_stderr(io.StringIO()):  # It lists each module.
    from edge.agent import wire
    from edge.agent.errors import AgentError
    from edge.agent.pcap import CaptureParser
    from edge.csi import FrameAssembler
    from edge.csi.datagrams import sort_datagrams, why_refused
    from edge.csi.readings import FeatureSettings, read_frames
    from edge.csi.summary import summarise
    from edge.errors import InputError
    from edge.locate import Localizer, load_model, locate_still
    from edge.site import Site, open_take, read_site

from tests.support.radio import nexmon

WORK = Path("build/fuzz")
MEMORY_MB, HANG_S = 2048, 20  # The fuzzer itself grows by up to 20 kB an input.
RUNS = {"capture": 40_000, "datagram": 40_000, "wire": 100_000, "model": 4_000}  # A minute or two each.
LENGTHS = (274, 402, 530, 658, 1042, 1170)
METHODS = {"wknn": [], "agml-plus": ["--set", "twins=1", "--set", "steps=2"]}
KINDS = [
    {"bandwidth": 20},
    {"bandwidth": 20, "header": "ubilocate"},
    {"bandwidth": 40, "chip": "43455c0"},
    {"bandwidth": 20, "chip": "4358", "header": "old", "chip_id": 0xDEAD},
]
SITE = """
name = "room"
outline = [[0, 0], [3, 0], [3, 2], [0, 2]]
radio = { channel = 157, bandwidth = 20 }
router = [{ name = "a", position = [0.2, 0.2, 2], yaw = 30 }, { name = "b" }]
wall = [{ start = [1, 0], end = [1, 1] }]
zone = [{ name = "desk", outline = [[0, 0], [1, 0], [1, 2]] }]
"""


def capture(data: bytes, scratch: Path) -> None:
    """Through the agent's parser, through `inspect`, and as one of a take's two captures."""
    with suppress(AgentError):
        CaptureParser("a.pcap").feed(data)
    (scratch / "a.pcap").write_bytes(data)
    with suppress(InputError):
        json.dumps(summarise(scratch / "a.pcap"), allow_nan=False)
        readings = open_take(scratch, room()).readings(FeatureSettings(bandwidth=20))
        assert np.isfinite(readings.taps).all() and (np.diff(readings.time) >= 0).all()


def datagram(data: bytes, scratch: Path) -> None:
    """The first byte chooses the length, and the rest is payloads."""
    length = LENGTHS[data[0] % len(LENGTHS)] if data else 1
    payloads = np.frombuffer(data[1:] + bytes(-len(data[1:]) % length), np.uint8).reshape(-1, length)
    to_readings(payloads, np.arange(len(payloads)) * 1e-3)


def message(data: bytes, scratch: Path) -> None:
    with suppress(wire.WireError):
        if isinstance(batch := wire.decode(data), wire.Batch):
            payloads = np.frombuffer(batch.payloads, np.uint8).reshape(batch.count, batch.size)
            to_readings(payloads, np.frombuffer(batch.times, "<f8"))


def model(data: bytes, scratch: Path) -> None:
    """A whole file, or lines of metadata for a sound network. A model that loads must give finite fixes."""
    if data.startswith(b"csiloc."):
        entries = (line.partition(b" ") for line in data.splitlines())
        network = WORK / f"{'wknn' if b'wknn' in data else 'agml-plus'}.network"
        data = network.read_bytes() + b"".join(field(14, field(1, k) + field(2, v)) for k, _, v in entries)
    (scratch / "model.onnx").write_bytes(data)
    try:
        loaded = load_model(scratch / "model.onnx")
    except InputError:
        return
    if "b" in loaded.site.router_names:
        readings, localizer = open_take(scratch, loaded.site).readings(loaded.features), Localizer(loaded)
        localizer.push(readings)
        for fix in (locate_still(loaded, readings), *localizer.advance(readings.time[-1] + 1)):
            assert np.isfinite([fix.x, fix.y, fix.var_x, fix.cov_xy, fix.var_y]).all()


READERS = {"capture": capture, "datagram": datagram, "wire": message, "model": model}


def to_readings(payloads: np.ndarray, time: np.ndarray) -> None:
    tables, refused = sort_datagrams(payloads, time)
    assert sum(map(len, tables)) + refused.sum() == len(payloads)
    assert all(why_refused(payload) for payload in payloads[refused])
    for table in tables:
        assembler = FrameAssembler()
        for frames in (assembler.push(table[:2]), assembler.push(table[2:]), assembler.flush()):
            assert np.isfinite(read_frames(frames, FeatureSettings(bandwidth=20)).taps).all()


def field(number: int, content: bytes) -> bytes:
    """A field of a protocol buffer, of under 2 MB. ONNX keeps its metadata in field 14."""
    size = len(content)
    return bytes([number << 3 | 2, size & 127 | 128, size >> 7 & 127 | 128, size >> 14]) + content


@cache
def room() -> Site:
    return read_site(WORK / "room.toml")


def seeds(reader: str) -> list[bytes]:
    frames = [[nexmon.payload(core, 0, 1 + k, **kind) for k in range(2) for core in range(2)] for kind in KINDS]
    if reader == "datagram":
        return [bytes([LENGTHS.index(len(each[0]))]) + b"".join(each) for each in frames]
    if reader == "wire":
        beat = wire.Heartbeat("a", 1, 2.0, "1.0", problems=("none",))
        return [*(wire.encode(wire.Batch.of("a", 1, 2.0, 0, [1.0] * 4, each)) for each in frames), wire.encode(beat)]
    if reader == "capture":
        files = [
            container([(nexmon.START, nexmon.packet(payload, link)) for payload in each], nexmon.LINKS[link][0])
            for each, link in zip(frames, ("ethernet", "vlan", "cooked v2", "raw"), strict=True)
            for container in (nexmon.pcap, nexmon.pcapng)
        ]
        return [*files, gzip.compress(files[0])]
    return list(model_seeds())


def model_seeds() -> Iterator[bytes]:
    """Each method's file, and its metadata alone."""
    import onnx

    def trainer(*words: object) -> None:
        subprocess.run([sys.executable, "-m", "trainer", *map(str, words)], check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        site, survey, path = WORK / "room.toml", Path(folder, "survey"), Path(folder, "model.onnx")
        trainer("simulate", site, "--out", survey, "--labels", 5, "--walk", 5)
        for method, options in METHODS.items():
            trainer("fit", site, survey, "--method", method, *options, "--out", path)
            yield path.read_bytes()
            network = onnx.load(path)
            network.metadata_props.pop()  # The checksum, which would turn every change away unread.
            yield "\n".join(f"{entry.key} {entry.value}" for entry in network.metadata_props).encode()
            del network.metadata_props[:]
            (WORK / f"{method}.network").write_bytes(network.SerializeToString())


def run_libfuzzer(reader: str, flags: list[str]) -> None:
    """This does not return."""
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)  # An overflow in numpy is a finding too.
    scratch = WORK / f"{reader}-scratch"
    scratch.mkdir(exist_ok=True)
    (scratch / "b.pcap").write_bytes(nexmon.pcap(nexmon.recording(2, sequence=lambda k: 1 + k, bandwidth=20)))
    atheris.Setup([reader, *flags], lambda data: READERS[reader](data, scratch))
    atheris.Fuzz()


def fuzz(reader: str, runs: int) -> bool:
    """Print one row of the table, and say whether the reader held. The corpus is kept for the next run."""
    corpus = WORK / reader
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds(reader)):
        (corpus / f"seed-{number}").write_bytes(seed)
    command = [sys.executable, "-m", __spec__.name, reader, "--runs", str(runs), "--replay", str(corpus)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        print(done.stdout[-3000:], done.stderr[-1500:], sep="\n", file=sys.stderr)
    done_runs, edges, memory = [("?",) * 3, *re.findall(r"#(\d+)\s.*cov: (\d+) .*rss: (\d+)Mb", done.stderr)][-1]
    print(f"| {reader} | {done_runs} | {edges} | {memory} | {'FAILED' if done.returncode else 'none'} |", flush=True)
    return not done.returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("reader", nargs="?", choices=list(READERS), help="only this one")
    parser.add_argument("--runs", type=int, help="inputs for each reader (default: a minute or two of them)")
    parser.add_argument("--replay", metavar="FILE", help="run the reader on a saved input, or fuzz from a folder")
    arguments = parser.parse_args()
    if arguments.replay:
        if not arguments.reader:
            parser.error("--replay needs a reader")
        limits = [f"-runs={arguments.runs or 1}", f"-timeout={HANG_S}", f"-rss_limit_mb={MEMORY_MB}"]
        run_libfuzzer(arguments.reader, [*limits, f"-artifact_prefix={WORK}/{arguments.reader}-", arguments.replay])
    WORK.mkdir(parents=True, exist_ok=True)
    (WORK / "room.toml").write_text(SITE)
    print("| Reader | Inputs | Edges covered | Peak memory (MB) | Findings |\n|---|---|---|---|---|")
    readers = [arguments.reader] if arguments.reader else READERS
    held = [fuzz(reader, arguments.runs or RUNS[reader]) for reader in readers]
    sys.exit(not all(held))


if __name__ == "__main__":
    main()
