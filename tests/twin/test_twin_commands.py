"""`trainer init`, `simulate` and `plan`."""

import math
from importlib.resources import files
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from benchmarks.simulated import trial
from edge.csi import read_capture
from edge.csi.readings import FeatureSettings
from edge.site import Floor, Router, Site, open_survey, read_marks, read_site, site_to_toml
from edge.site.geometry import inside, walkable
from trainer.cli import main
from trainer.drawing import draw_site, plan_figure
from trainer.recordings import mean_powers, read_recordings

HOUSE = files("trainer.demo") / "house.toml"
SITE = """
name = "den"
outline = [[0, 0], [5, 0], [5, 4], [0, 4]]
router = [{ name = "a", position = [0.4, 0.4, 2], yaw = 45 }, { name = "b", position = [4.6, 0.4, 2] }]
"""


def trainer(*words):
    return main([str(word) for word in words])


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(SITE)
    return path


def test_the_starter_is_a_sound_site_and_overwrites_nothing(tmp_path, monkeypatch, caplog, capsys):
    monkeypatch.chdir(tmp_path)
    assert trainer("init") == 0
    assert [router.antennas for router in read_site(tmp_path / "site.toml").routers] == [None] * 4
    assert all(record.levelname == "INFO" for record in caplog.records)
    (tmp_path / "site.toml").write_text("mine")
    assert trainer("init") == 2
    assert "already exists" in capsys.readouterr().err
    assert (tmp_path / "site.toml").read_text() == "mine"


@pytest.mark.parametrize(("signal", "bandwidth"), [("csi", 20), ("csi", 40), ("csi", 80), ("rssi", 20), ("cir", 80)])
def test_a_simulated_survey_opens_like_a_real_one(site, tmp_path, signal, bandwidth):
    site.write_text(f"{SITE}[radio]\nchannel = 36\nbandwidth = {bandwidth}\n")
    assert trainer("simulate", site, "--out", tmp_path / "s", "--labels", 3, "--walk", 2, "--signal", signal) == 0
    survey = open_survey(tmp_path / "s", read_site(site))
    assert survey.signal == signal
    assert [take.name for take in survey.takes] == [*survey.points, "walk"] == ["p001", "p002", "p003", "walk"]
    for take in survey.takes:
        readings = take.readings(FeatureSettings(signal, bandwidth))
        assert 34 <= len(readings) <= 40
        assert set(readings.router) == {0, 1}
    if signal == "csi":
        assert len(set(read_capture(tmp_path / "s/walk/a.pcap").sender)) == 2


def test_the_seed_decides_the_survey_and_held_out_takes_leave_it_alone(site, tmp_path):
    for name, flags in {"one": [], "again": ["--held-out", tmp_path / "later"], "other": ["--seed", 1]}.items():
        assert trainer("simulate", site, "--out", tmp_path / name, "--labels", 2, "--walk", 1, *flags) == 0
    assert contents(tmp_path / "one") == contents(tmp_path / "again") != contents(tmp_path / "other")
    later = open_survey(tmp_path / "later", read_site(site))
    truth = np.loadtxt(tmp_path / "later/track.csv", delimiter=",", skiprows=1)
    times = later.takes[-1].readings(FeatureSettings()).time
    assert len(later.points) == 50
    assert walkable(read_site(site), truth[:, 1:]).all()
    assert abs(times[:, None] - truth[:, 0]).min(axis=1).max() < 0.02


def test_a_building_is_surveyed_on_every_floor_and_walked_by_its_stair(tmp_path):
    survey, later, street = (tmp_path / name for name in ("survey", "later", "street"))
    flags = ["--labels", 4, "--walk", 40, "--marks", 10, "--signal", "rssi", "--held-out", later, "--outside", street]
    assert trainer("simulate", HOUSE, "--out", survey, *flags) == 0
    house = read_site(HOUSE)
    surveyed, tested, outside = (open_survey(folder, house) for folder in (survey, later, street))
    assert sorted(surveyed.floors.values()) == [0, 0, 1, 1]
    assert len(surveyed.marks["walk"]) == 10 and set(surveyed.marks["walk"][:, 3]) == {0, 1}
    truth = read_marks(later / "track.csv", house)
    [change] = np.flatnonzero(np.diff(truth[:, 3]))
    assert inside(house.stairs[0].outline, truth[change, 1:3])
    assert tested.marks["track"] == pytest.approx(truth[5::10], abs=0.02, rel=0)

    def powers_dbm(takes):
        return np.array([np.nanmedian(take.readings(FeatureSettings("rssi")).power_dbm) for take in takes])

    assert not outside.points and len(outside.takes) > 40
    assert powers_dbm(outside.takes).mean() < powers_dbm(tested.takes).mean() - 5


def test_a_phone_is_carried_by_someone_unless_the_twin_is_tidy(site, tmp_path):
    """Bodies and pockets scatter the power about its trend with distance."""
    site.write_text(SITE.replace("[5, 0], [5, 4], [0, 4]", "[5, 0], [5, 2], [0, 2]"))
    spread_db = []
    for name, flags in {"tidy": ["--tidy"], "lived-in": []}.items():
        later = tmp_path / f"{name}-later"
        assert trainer("simulate", site, "--out", tmp_path / name, "--walk", 0, "--held-out", later, *flags) == 0
        survey = open_survey(later, read_site(site))
        power_dbm = mean_powers(read_recordings(survey, later, FeatureSettings(), True), 2, FeatureSettings())[:, 0]
        log_m = np.log([math.dist((*xy, 1.2), (0.4, 0.4, 2)) for xy in survey.points.values()])
        spread_db.append(np.std(power_dbm - np.polyval(np.polyfit(log_m, power_dbm, 1), log_m)))
    assert spread_db[1] > 1.5 * spread_db[0]


@pytest.mark.parametrize("flags", [("--labels", 0, "--walk", 1), ("--labels", 1, "--walk", 0)])
def test_labels_or_the_walk_may_be_left_out_and_routers_need_no_pose(site, tmp_path, flags):
    site.write_text('name = "bare"\noutline = [[0, 0], [4, 0], [0, 3]]\nrouter = [{ name = "a" }]')
    assert trainer("simulate", site, "--out", tmp_path / "s", *flags) == 0
    survey = open_survey(tmp_path / "s", read_site(site))
    assert (len(survey.takes), len(survey.points)) == (1, flags[1])


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("simulate site.toml --out s --labels 0 --walk 0", "would be empty"),
        ("simulate site.toml --out s --held-out s/later", "would not be held out"),
        ("simulate site.toml --out s --held-out site.toml", "already exists"),
        ("simulate site.toml --out s --held-out t --outside t/street", "would not be held out"),
        ("simulate site.toml --out s --walk 0 --marks 3", "a longer --walk"),
        ("simulate none.toml --out s", "none.toml"),
        ("plan site.toml --out plan.bmp", "end the name in .png"),
        ("plan site.toml --out none/plan.png", "does not exist"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(site, tmp_path, monkeypatch, capsys, words, complaint):
    monkeypatch.chdir(tmp_path)
    assert trainer(*words.split()) == 2
    assert complaint in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [site]


def test_a_plain_plan_takes_no_name_for_markup_or_mathematics(site, tmp_path):
    site.write_text(SITE + "[[zone]]\nname = 'a $x^$ <b>'\noutline = [[0, 0], [2, 0], [2, 2]]")
    assert trainer("plan", site, "--out", tmp_path / "plan.SVG", "--plain") == 0
    assert ElementTree.parse(tmp_path / "plan.SVG").getroot().tag.endswith("svg")


def test_a_buildings_plan_has_a_panel_for_each_floor_with_its_own_parts():
    house = read_site(HOUSE)
    _, panels = plan_figure(house)
    for floor, axes in enumerate(panels):
        draw_site(axes, house, floor)
    assert [axes.get_title("left") for axes in panels] == ["ground", "upstairs"]
    ground, upstairs = ({text.get_text() for text in axes.texts} for axes in panels)
    assert {"kitchen", "sofa"} <= ground - upstairs and {"study", "bed"} <= upstairs - ground


def test_the_benchmark_beats_its_baselines_in_three_floors_with_rssi(tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.simulated.trainer", trainer)  # In this process, which has loaded torch.
    outline = ((0, 0), (12, 0), (12, 3), (0, 3))
    floors = tuple(Floor(name, outline, 3.0 * k) for k, name in enumerate("abc"))
    routers = tuple(Router(f"{f.name}{x}", (x, 0.5, 2), floor=f.name) for f in floors for x in (1, 11))
    (tmp_path / "tower.toml").write_text(site_to_toml(Site("tower", outline, routers, floors=floors)))
    figures, _ = trial(tmp_path / "tower.toml", 0, ["--signal=rssi", "--labels=9", "--walk=30"], tmp_path)
    (rmse, _, _, right_floor, _), wknn, centre = figures.values()
    assert rmse < min(wknn[0], centre[0]) and right_floor >= 0.9


def test_the_plan_is_coloured_by_an_error_well_below_guessing(site, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("trainer.methods.default.pretraining.base.PLAN_TWINS", 1)
    monkeypatch.setattr("trainer.methods.default.pretraining.base.PLAN_STEPS", 30)
    site.write_text(SITE.replace("[5, 0], [5, 4], [0, 4]", "[5, 0], [5, 2], [0, 2]"))
    assert trainer("plan", site, "--out", tmp_path / "plan.png") == 0
    assert 0.05 < float(capsys.readouterr().out.split("device, ")[1].split()[0]) < 1
    red, _, blue, _ = imread(tmp_path / "plan.png").T
    assert np.mean(abs(red - blue) > 0.05) > 0.3
