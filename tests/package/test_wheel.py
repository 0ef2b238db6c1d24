"""The wheel holds all that the programs need. `make check-install` installs it for real."""

import os
import subprocess
import sys
import zipfile
from importlib.metadata import PathDistribution
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("edge", "export", "firmware_hooks", "trainer")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "unpacked")
    return folder / "unpacked"


def files_in(folder):
    found = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {path.relative_to(folder) for path in found if path.is_file() and path.suffix != ".pyc"}


def test_it_holds_every_module_and_data_file_and_nothing_else(unpacked):
    assert files_in(unpacked) == files_in(ROOT)
    assert {path.name for path in unpacked.iterdir() if path.suffix != ".dist-info"} == set(PACKAGES)


def test_the_base_install_has_three_programs_and_no_torch(unpacked):
    installed = PathDistribution(next(unpacked.glob("*.dist-info")))
    assert installed.entry_points.names == {"csiloc", "csiloc-agent", "trainer"}
    assert all(callable(entry.load()) for entry in installed.entry_points)
    base = {needed.name for needed in map(Requirement, installed.requires) if not needed.marker}
    assert base == {"aiohttp", "filelock", "ifaddr", "numpy", "onnxruntime", "paho-mqtt", "prometheus-client", "pyzmq"}


def test_without_the_train_extra_it_locates_and_the_trainer_names_the_extra(unpacked, flat, tmp_path):
    def run(module, *words):
        script = f"""
import sys
sys.modules.update(dict.fromkeys(["amqtt", "matplotlib", "onnx", "scipy", "torch", "tqdm"]))
import {module} as program
assert program.__file__.startswith({str(unpacked)!r})
sys.exit(program.main())
"""
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(unpacked)}}
        return subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, **options)

    located = run("edge.cli", "locate", flat.model, flat.walk)
    assert (located.returncode, located.stderr) == (0, "")
    assert located.stdout.count("\nwalk,") > 10
    refused = run("trainer.cli", "fit", flat.site_path, flat.survey, "--out", "model.onnx")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "[train]" in refused.stderr
