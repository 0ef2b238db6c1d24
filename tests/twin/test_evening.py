"""An evening in the twin: its walks, its phone's frames, its files, and the figures that judge a track of it."""

import csv
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

from benchmarks.evening import score
from edge.csi import FeatureSettings
from edge.locate import Fix
from edge.site import open_take, parse_site, read_site
from edge.site.geometry import barriers, crosses
from trainer.cli import main, simulate
from trainer.twin import HABITS, Carriage, Evening, Habits, Truth, World, trace

ROOMS = """
name = "rooms"
outline = [[0, 0], [7, 0], [7, 4], [0, 4]]
router = [{ name = "a", position = [0.4, 0.4, 2] }, { name = "b", position = [6.6, 3.6, 2] }]
wall = [{ start = [3.5, 0], end = [3.5, 3.1] }]
zone = [
    { name = "=west", outline = [[0, 0], [3.5, 0], [3.5, 4], [0, 4]] },
    { name = "east", outline = [[3.5, 0], [7, 0], [7, 4], [3.5, 4]] },
]
"""
CSI = FeatureSettings(looks=2)


@pytest.fixture(scope="module")
def world():
    return World(parse_site(ROOMS, "rooms"), "csi", 1, life=1.0)


@pytest.mark.parametrize("habits", ["restless", "robot"])
def test_nobody_jumps_or_passes_through_a_wall_and_floors_change_on_the_stair(habits):
    house = read_site(str(files("trainer") / "demo/house.toml"))
    truth = Evening(World(house, "rssi", 0, life=1.0), 600, habits, alone=True).truth
    steps = np.linalg.norm(np.diff(truth.xy, axis=0), axis=1)
    assert steps.max() < 0.3 and np.median(steps[truth.moving[1:]]) * 10 < HABITS[habits].speed_m_s[1]
    for index, storey in enumerate(house.storeys):
        on = (truth.floor[1:] == index) & (truth.floor[:-1] == index)
        assert (
            on.any() and not crosses(truth.xy[:-1][on], truth.xy[1:][on], barriers(replace(storey, obstacles=()))).any()
        )
    assert abs(truth.xy[1:][np.diff(truth.floor) != 0] - [4.9, 6.5]).max() < 0.2
    assert len(set(truth.zone[~truth.moving])) >= 4


def test_a_room_without_a_door_is_never_left_or_entered():
    site = parse_site(ROOMS.replace("[3.5, 3.1]", "[3.5, 4]"), "rooms")
    truth = Evening(World(site, "rssi", 0, life=1.0), 120, "restless").truth
    assert truth.moving.any() and len(set(truth.zone)) == 1


def test_a_phone_at_rest_sends_less_and_an_unprompted_one_falls_silent(world):
    prompted, silent = (Evening(world, 1200, seed=3, prompted=each, alone=True) for each in (True, False))
    on_table = prompted.truth.carriage == Carriage.TABLE
    rates = [np.isin(np.arange(len(on_table)), evening.sent.step) for evening in (prompted, silent)]
    assert rates[0][prompted.truth.carriage == Carriage.HAND].mean() > 0.9 > rates[0][on_table].mean() > 0.2
    assert rates[1][on_table].mean() < 0.1 and np.diff(silent.sent.step).max() > 200
    assert prompted.sent.duplicate.mean() == pytest.approx(0.45, abs=0.06)
    assert set(prompted.sent.width) == {20, 40, 80} and set(prompted.sent.antenna) == {0, 1, 2}


def likeness(evening):
    """The correlation [step] of the first antenna's channel at the first router with that a second before."""
    evening.sent = evening.sent.steadily(len(evening.truth), 80)
    csi = np.concatenate([evening.csi(*part) for part in evening.channels(0)]).reshape(len(evening.truth), -1)
    csi /= np.linalg.norm(csi, axis=1, keepdims=True)
    return abs(np.vecdot(csi[10:], csi[:-10]))


def test_a_table_keeps_the_channel_a_pocket_nearly_a_hand_less_and_a_walk_not(world):
    kinds = [Evening(world, 12, Habits(60, (1, 1), kept), alone=True) for kept in ((0, 0, 1), (0, 1, 0), (1, 0, 0))]
    table, pocket, hand = (likeness(each) for each in kinds)
    walking = kinds[2].truth.moving[10:] & kinds[2].truth.moving[:-10]
    assert table[:70].min() > 0.9999 > np.median(pocket[:70]) > np.median(hand[:70]) > np.median(hand[walking])


def test_a_housemate_disturbs_a_parked_robots_channel_now_and_then(world):
    evening = Evening(world, 60, Habits(600, (1, 1), None))
    parked = likeness(evening)[~evening.truth.moving[10:] & ~evening.truth.moving[:-10]]
    disturbed = min(likeness(Evening(world, 12, "robot", seed))[:70].min() for seed in range(3))
    assert np.median(parked) > 0.999 and min(disturbed, parked.min()) < 0.999


def test_paths_that_are_shifted_for_a_fidget_are_those_traced_there(world):
    evening = Evening(world, 8, Habits(60, (1, 1), (1, 0, 0)), alone=True)
    shifted, exact = evening._paths(0, np.arange(80)), trace(evening._visit.twin, 0, evening._poses.position)
    assert np.ptp(evening.truth.xy, axis=0).max() > 0.015  # Over a quarter of a wavelength.
    # What is left grows with the move: the wavefront is curved, and a wall's or an edge's phase varies with the angle.
    moved_rad = 2 * np.pi / 0.052 * np.linalg.norm(evening._poses.position - evening._poses.position[0], axis=1)
    assert (abs(np.angle(shifted.amplitude[:, 0] / exact.amplitude[:, 0])) <= 0.05 * moved_rad + 1e-3).all()


@pytest.mark.parametrize("signal", ["csi", "rssi"])
def test_simulate_writes_an_evening_with_its_truth(tmp_path, signal):
    (tmp_path / "site.toml").write_text(ROOMS)
    flags = ["--labels=1", "--walk=0", "--minutes=1", "--habits=Restless", f"--signal={signal}"]
    assert main(["simulate", f"{tmp_path}/site.toml", f"--out={tmp_path}/s", f"--evening={tmp_path}/e", *flags]) == 0
    site, settings = parse_site(ROOMS, "rooms"), replace(CSI, signal=signal)
    evening = Evening(World(site, signal, 0, life=1.0), 60, "restless")
    rows = list(csv.DictReader((tmp_path / "e/evening.csv").read_text().splitlines()))
    assert [float(row["x"]) for row in rows] == pytest.approx(evening.truth.xy[:, 0], abs=1e-3)
    assert {row["zone"] for row in rows} == {"'=west", "east"} and {row["moving"] for row in rows} == {"0", "1"}
    read = np.concatenate([part.width for part in open_take(tmp_path / "e/evening", site).stream(settings)])
    assert np.bincount(read) == pytest.approx(np.bincount(evening.readings(settings).width), abs=2)
    assert len(read) > 1.8 * len(evening.sent)
    assert tuple(HABITS) == simulate.HABITS


def test_an_evenings_flags_need_its_folder(tmp_path, capsys):
    (tmp_path / "site.toml").write_text(ROOMS)
    assert main(["simulate", f"{tmp_path}/site.toml", f"--out={tmp_path}/s", "--habits=robot"]) == 2
    assert "--evening" in capsys.readouterr().err


def test_the_score_of_a_known_track():
    """Six minutes: the fixes are a second late at the door, and stray into the wrong room for two seconds."""
    step = np.arange(3601)
    zone, moving = np.where(step < 1000, "west", "east"), (step >= 950) & (step < 1050)
    truth = Truth(step / 10, np.zeros((3601, 2)), 0 * step, zone, moving, 0 * step)
    said = np.where((step < 1010) | ((step >= 2000) & (step < 2020)), "west", "east")
    fixes = [Fix(0, k / 10, 3.0 if moving[k] else 1.0, 0, 1, 0, 1, said[k], (), np.ones(1)) for k in step]
    assert score(truth, fixes) == pytest.approx((1 - 30 / 3601, 10, 1, 1, 3, 1 - 100 / 3601))
