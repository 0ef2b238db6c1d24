"""Simulated routers that are set up from their bundles, and a phone that they hear being carried."""

import csv
import io
import shlex
import tarfile
import time
import zipfile

from tests.support.live import Feeder, steps_of
from trainer.twin.survey import RATE_HZ, simulate_survey

WHEELS = [f"pyzmq-27.0.0-{tags}-manylinux_2_26_aarch64.whl" for tags in ("cp311-cp311", "cp312-abi3")]


def write_wheels(folder):
    """Stand-ins for the routers' pyzmq, which pip accepts."""
    folder.mkdir(exist_ok=True)
    for name in WHEELS:
        with zipfile.ZipFile(folder / name, "w") as wheel:
            wheel.writestr("zmq/__init__.py", "")
            wheel.writestr("pyzmq-27.0.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: pyzmq\nVersion: 27.0.0\n")
            wheel.writestr("pyzmq-27.0.0.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    return folder


def unpack(bundle, folder):
    """A bundle's settings, and the file in `folder` that its key is written to."""
    with tarfile.open(fileobj=io.BytesIO(bundle)) as archive:
        words = shlex.split(archive.extractfile("csiloc/settings").read().decode(), comments=True)
        settings = dict(word.split("=", 1) for word in words)
        key_file = folder / f"{settings['ROUTER']}.secret"
        key_file.write_bytes(archive.extractfile("csiloc/router.secret").read())
    return settings, key_file


class Stroll:
    """A simulated walk through a site, with the true place of each of its steps."""

    def __init__(self, site, folder, seconds):
        simulate_survey(
            site, folder / "unused", labels=0, walk_s=0, held_out=folder / "truth", tests=0, track_s=seconds
        )
        self.frames = steps_of(folder / "truth" / "track", site)
        with open(folder / "truth" / "track.csv") as file:
            rows = list(csv.DictReader(file))[: min(map(len, self.frames.values()))]
        self.xy = [(float(row["x"]), float(row["y"])) for row in rows]
        self.floors = [row.get("floor", "") for row in rows]

    def at(self, step):
        """What a Feeder sends while the phone stays at this step."""
        return {
            router: [frame for frame in frames[max(step - 1, 0) : step + 2] if frame is not None] or [None]
            for router, frames in self.frames.items()
        }

    def feeder(self, address, **options):
        return Feeder(address, self.at(0), **options)

    def walk(self, feeder, stride):
        """Carry the phone along, and wait at every `stride`th step, so that a slow browser taps no wrong place."""
        for step in range(len(self.xy)):
            feeder.steps = self.at(step)
            time.sleep(1 / RATE_HZ)
            if step % stride == 0:
                yield step
