"""Devices at rest in recordings that our own twin did not make."""

import csv
import io
import subprocess
import sys
from itertools import groupby

import numpy as np
import pytest

from edge.cli import main as csiloc
from edge.csi import FeatureSettings, pool
from edge.locate import Localizer, load_model
from edge.locate.filter.motion import Motion
from edge.locate.score.stillness import RecentTaps
from edge.locate.windows import Windows
from edge.site import open_take, read_site
from tests.support.locate.made_up import ROW
from tests.support.studio import follow


def test_a_phone_that_lies_still_all_night_keeps_its_zone_and_raises_no_drift(shared, trainer, tmp_path, capsys):
    night, path = shared / "inputs/night", tmp_path / "model.onnx"
    assert trainer("fit", night / "site.toml", night / "survey", "--out", path)[0] == 0
    assert csiloc(["locate", str(path), "--rate", "1", str(night / "night")]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    zones = [zone for zone, _ in groupby(row["zone"] for row in rows)]
    assert len(zones) <= 3 and zones[-1] == "study"
    assert np.mean([float(row["moving"]) > 0.5 for row in rows]) < 0.05
    localizer = Localizer(model := load_model(path), 1)
    follow(localizer, open_take(night / "night", model.site).readings(model.features))
    assert localizer.drift() < 0.2


@pytest.mark.parametrize("name", ["real_small", "real_large"])
def test_the_measured_takes_are_called_still(shared, tmp_path, name):
    out = tmp_path / name
    subprocess.run([sys.executable, "-B", shared / "bench/make_survey.py", name, out, "--labels=1"], check=True)
    site, chances = read_site(out / "site.toml"), []
    features = FeatureSettings(bandwidth=site.bandwidth, looks=2)
    recent, motion = RecentTaps(len(site.routers), features), Motion()
    for take in sorted(out.glob("test/*")):
        windows = Windows(10)
        windows.push(open_take(take, site).readings(features))
        devices, readings, window = windows.close(np.inf)
        fingerprints = pool(readings, window, len(devices), len(site.routers), features)
        recent.clear(0)
        motion.clear(0)
        for number in range(len(devices)):
            time = readings.time[window == number][-1:]
            motion.update(ROW, time, recent.compare(ROW, time, fingerprints[[number]]), np.zeros(1))
            chances += [motion.moving(ROW)[0]] * (number >= 3)
    assert len(chances) > 100
    assert np.mean(np.array(chances) < 0.5) > 0.99
