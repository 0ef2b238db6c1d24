"""Slow Bluetooth nodes in the product's own twin: from the plan alone, and after a marked walk."""

import numpy as np
import pytest

from benchmarks.evening import follow
from edge.csi.readings import FeatureSettings, read_rssi
from edge.locate import Localizer, load_model, locate_still
from edge.site import parse_site
from trainer.cli import main
from trainer.pace import in_step
from trainer.twin import Evening, Nodes, World

RSSI = FeatureSettings("rssi")
SITE = """
name = "flat"
outline = [[0, 0], [10, 0], [10, 5], [0, 5]]
radio = { channel = 6, bandwidth = 20 }
wall = [{ start = [5, 0], end = [5, 4], material = "brick" }]
router = [
    { name = "a", position = [0.4, 0.4, 1] },
    { name = "b", position = [9.6, 4.6, 1] },
    { name = "c", position = [2, 4.6, 2] },
    { name = "d", position = [8, 0.4, 2] },
]
zone = [
    { name = "west", outline = [[0, 0], [5, 0], [5, 5], [0, 5]] },
    { name = "east", outline = [[5, 0], [10, 0], [10, 5], [5, 5]] },
]
"""


def trainer(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nodes")
    site, survey, first, second = (folder / name for name in ("site.toml", "survey", "plan.onnx", "surveyed.onnx"))
    site.write_text(SITE)
    assert trainer("simulate", site, "--out", survey, "--nodes=4", "--labels=0", "--walk=240", "--marks=24") == 0
    assert trainer("fit", site, "--out", first, "--seed=1") == 0
    assert trainer("fit", site, "--out", second, survey, "--seed=1") == 0
    return {"plan": load_model(first), "surveyed": load_model(second)}


@pytest.fixture(scope="module")
def evening():
    """One robot's rounds, as each version of the firmware reports them."""
    world = World(parse_site(SITE, "flat"), "rssi", 0, life=1.0, nodes=Nodes(4))
    evening, heard = Evening(world, 240, "robot", alone=True), {}
    for version in (3, 4):
        world.nodes = Nodes(version)
        heard[version] = evening.readings(RSSI)
    return evening.truth, heard


def rmse(truth, time, xy):
    return np.sqrt(np.square(xy - truth.xy[truth.time.searchsorted(time) - 1]).sum(1).mean())


@pytest.mark.parametrize(("model", "version"), [("plan", 4), ("surveyed", 4), ("surveyed", 3)])
def test_a_track_beats_the_nearest_node(models, evening, model, version):
    truth, readings = evening[0], evening[1][version]
    time, *xy = np.array([(fix.time, fix.x, fix.y) for fix in follow(models[model], readings)]).T
    places = np.array([router.position[:2] for router in models[model].site.routers])
    recent = (readings.time <= time[:, None]) & (readings.time > time[:, None] - 5)
    loudest = readings.router[np.where(recent, readings.power_dbm[:, 0], -np.inf).argmax(1)]
    error, nearest = rmse(truth, time, np.transpose(xy)), rmse(truth, time, places[loudest])
    assert len(time) > 100 and error < 2 / 3 * nearest


def test_the_plan_alone_serves_a_device_of_any_power(models, evening):
    readings = evening[1][4][:80]
    louder = read_rssi(readings.time, readings.router, readings.power_dbm[:, 0] + 20, RSSI)
    one, other = (np.array([(fix.x, fix.y) for fix in follow(models["plan"], each)]) for each in (readings, louder))
    assert np.median(np.linalg.norm(one - other, axis=1)) < 0.3
    assert locate_still(models["plan"], readings[:12]).inside > 0.5


def test_all_of_a_burst_of_reports_count_at_once_however_they_are_batched(models):
    time = (5.0 * np.arange(4)[:, None] + [0, 0.03, 0.06, 0.08]).ravel()
    readings = read_rssi(time, np.arange(16) % 4, np.tile([-55.5, -80.5, -65.5, -78.5], 4), RSSI)
    live, fixes = Localizer(models["surveyed"]), []
    for row, until in enumerate([*time[1:] - 0.001, 16]):
        live.push(readings[[row]])
        fixes += live.advance(until)
    assert fixes == follow(models["surveyed"], readings)
    assert fixes[1].time == 0.08 and len(fixes[1].routers) == 4 and fixes[-1].zone == "west"


def test_a_node_that_is_known_to_be_down_is_no_evidence(models):
    def x(routers, offline):
        time, localizer = np.arange(0, 20, 2.5), Localizer(models["surveyed"])
        localizer.note_offline(offline)
        localizer.push(read_rssi(time, np.resize(routers, 8), np.full(8, -70.5), RSSI))
        return localizer.advance(99)[-1].x

    assert x([2, 3], ["a"]) < x([2, 3], ["a", "b"]) < x([2, 3], ["b"])


def test_a_fit_gets_each_mean_at_the_time_that_it_is_of():
    time = np.arange(0, 90, 0.1)
    sent = Nodes(4).reports(time, -50 - time / 3, np.random.default_rng(0))
    readings = read_rssi(sent[0], 0 * sent[0], sent[1], RSSI)
    walk = in_step(readings, RSSI, standing=False)
    assert np.diff(walk.time) == pytest.approx(1)
    assert walk.power_dbm[15:, 0] == pytest.approx(-50 - walk.time[15:] / 3, abs=0.05)
    assert in_step(readings[:5], RSSI, standing=True).time == pytest.approx(readings.time[3:5])
    fast = read_rssi(time, 0 * time, -50 - time / 3, RSSI)
    assert in_step(fast, RSSI, standing=False) is fast


@pytest.mark.parametrize(
    ("plan", "flags", "complaint"),
    [
        (SITE, ["--method=wknn"], "only from a survey"),
        ('name = "a"\noutline = [[0, 0], [4, 0], [4, 4]]\nrouter = [{ name = "a" }]', [], "no router's position"),
    ],
    ids=["method", "positions"],
)
def test_what_needs_a_survey_says_so(tmp_path, capsys, plan, flags, complaint):
    (tmp_path / "site.toml").write_text(plan)
    assert trainer("fit", tmp_path / "site.toml", "--out", tmp_path / "model.onnx", *flags) != 0
    assert complaint in capsys.readouterr().err and not (tmp_path / "model.onnx").exists()
