"""The trained network, from files to fixes, in a simulated house that is lived in and has two floors."""

import csv
import logging
import math
import re
import shutil
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

from benchmarks.evening import score
from edge.csi.antennas import OLD_STARTER_ANTENNAS
from edge.errors import InputError
from edge.locate import Localizer, load_model, locate_still
from edge.site import open_survey, open_take, read_site
from edge.site.sitefile import site_to_toml
from tests.support.radio.doorway import carried
from tests.support.studio import covered, follow, rmse
from trainer import pipeline
from trainer.twin import Carriage, Evening, Habits, World, simulate_survey

PLAN = files("trainer.demo") / "house.toml"
SITE = read_site(PLAN)


class House:
    def __init__(self, folder, signal="csi", site=SITE):
        self.folder, self.site, self.base = folder, site, folder / "house.base"
        (folder / "site.toml").write_text(site_to_toml(site))
        later = {"held_out": folder / "later", "tests": 60, "track_s": 30, "outside": folder / "outside"}
        simulate_survey(site, folder / "survey", 16, 0, signal, 60, life=1, marks=14, **later)
        pipeline.pretrain(folder / "site.toml", self.base, signal=signal, settings=["twins=4", "steps=150"])
        self.later = open_survey(folder / "later", site)
        self.xy = np.array(list(self.later.points.values()))
        self.model = self.fit(folder / "survey")

    def fit(self, survey, *settings):
        pipeline.adapt(self.base, survey, self.folder / "model.onnx", settings)
        return load_model(self.folder / "model.onnx")

    def stills(self, model):
        takes = {take.name: take for take in self.later.takes}
        return [locate_still(model, takes[name].readings(model.features)) for name in self.later.points]

    def median(self, model):
        return np.median(np.linalg.norm([(fix.x, fix.y) for fix in self.stills(model)] - self.xy, axis=1))

    def right_floor(self, model):
        floors = [self.site.floor_index(fix.floor) for fix in self.stills(model)]
        return np.mean(np.equal(floors, [self.later.floors[name] for name in self.later.points]))

    def tracked(self, every=1):
        """The track's RMSE and its share on the right floor, from one frame in so many."""
        with open(self.folder / "later" / "track.csv") as file:
            rows = list(csv.DictReader(file))
        time, *xy = np.array([[row[key] for key in ("time", "x", "y")] for row in rows], float).T
        readings = open_take(self.folder / "later" / "track", self.site).readings(self.model.features)
        fixes = follow(Localizer(self.model), readings[np.rint((readings.time - time[0]) * 10) % every == 0])
        steps = abs(np.array([[fix.time] for fix in fixes]) - time).argmin(1)
        right = [fix.floor == rows[step]["floor"] for fix, step in zip(fixes, steps, strict=True)]
        return rmse(fixes, np.transpose(xy)[steps]), np.mean(right)


@pytest.fixture(scope="module")
def house(tmp_path_factory):
    return House(tmp_path_factory.mktemp("house"))


def test_a_phone_carried_any_way_is_found_on_its_floor_with_true_ellipses(house):
    assert house.median(house.model) < 0.7
    assert rmse(house.stills(house.model), house.xy) < 1.4
    assert covered(house.stills(house.model), house.xy) >= 0.88
    assert house.right_floor(house.model) >= 0.95
    assert house.model.validation.findings == ()


@pytest.mark.parametrize(("every", "limit_m", "floor"), [(1, 0.7, 0.93), (10, 1.1, 0.85)])
def test_a_walk_is_followed_between_floors_even_at_one_frame_a_second(house, every, limit_m, floor):
    error_m, right = house.tracked(every)
    assert error_m < limit_m
    assert right >= floor


def test_devices_beyond_the_walls_are_told_from_those_within(house):
    takes = open_survey(house.folder / "outside", SITE).takes
    fixes = [locate_still(house.model, take.readings(house.model.features)) for take in takes]
    assert np.mean([fix.inside < 0.5 for fix in fixes]) > 0.75
    assert {fix.zone for fix in fixes if fix.inside < 0.5} == {""}
    assert np.mean([fix.inside < 0.5 for fix in house.stills(house.model)]) <= 0.07


def test_a_marked_walk_is_a_whole_survey(house, tmp_path):
    shutil.copytree(house.folder / "survey" / "walk", tmp_path / "walk")
    model = house.fit(tmp_path)
    assert house.median(model) < 1.3 * house.median(house.model)
    assert model.validation.rmse < 1.5


def test_a_walk_that_nothing_ties_down_teaches_no_phases(house, tmp_path):
    shutil.copytree(house.folder / "survey" / "walk", tmp_path / "walk", ignore=shutil.ignore_patterns("marks.csv"))
    model = house.fit(tmp_path)
    assert set(model.card.offsets.phases) == {"useless"}
    assert model.validation.findings[0].startswith("the survey has no label and no mark")


def test_a_survey_whose_labels_are_shuffled_is_no_worse_than_power_alone(house, tmp_path):
    survey = shutil.copytree(house.folder / "survey", tmp_path / "survey")
    heading, *rows = (survey / "points.csv").read_text().splitlines()
    names, places = zip(*(row.split(",", 1) for row in rows), strict=True)
    wrong = [f"{name},{place}" for name, place in zip(names, places[1:] + places[:1], strict=True)]
    (survey / "points.csv").write_text("\n".join([heading, *wrong]))
    whole, power = (rmse(house.stills(house.fit(survey, *more)), house.xy) for more in ((), ("taps=false",)))
    assert whole < 1.02 * power


def test_a_floor_without_routers_works_from_rssi_and_the_fit_says_how_well(tmp_path, caplog):
    below = tuple(replace(router, floor="ground") for router in SITE.routers)
    with caplog.at_level(logging.WARNING):
        house = House(tmp_path, "rssi", replace(SITE, routers=below))
    said = house.model.validation.floors["upstairs"]["held_out"]
    assert f"floor upstairs: has no router of its own; its labels show an error of {said['rmse']:.1f} m" in caplog.text
    assert house.right_floor(house.model) > 0.7
    assert rmse(house.stills(house.model), house.xy) < 0.8 * np.sqrt(house.xy.var(0).sum())


def test_the_old_starter_files_antennas_are_named_and_replaced_by_the_stock_ones(house, tmp_path):
    old = replace(SITE, routers=tuple(replace(router, antennas=OLD_STARTER_ANTENNAS) for router in SITE.routers))
    model = fitted_to(old, house, tmp_path)
    assert "probably wrong for an RT-AC86U; the stock ones fit the survey better" in model.validation.findings[0]
    assert house.median(model) < 1


def fitted_to(plan, house, folder):
    (folder / "site.toml").write_text(site_to_toml(plan))
    pipeline.fit(
        pipeline.Order(folder / "site.toml", house.folder / "survey", folder / "model.onnx", settings=["steps=0"])
    )
    return load_model(folder / "model.onnx")


def test_missing_yaws_are_found_roughly_in_a_furnished_house(house, tmp_path):
    """A row of antennas that points along the room would seem to fit a walk that is only roughly located."""
    model = fitted_to(replace(SITE, routers=tuple(replace(each, yaw=None) for each in SITE.routers)), house, tmp_path)
    found = re.findall(r"seems to face (\d+)°", "\n".join(model.validation.findings))
    errors = (np.array(found, float) - [router.yaw for router in SITE.routers] + 180) % 360 - 180
    assert abs(errors).max() < 30


def test_a_position_that_is_claimed_for_a_router_is_roughly_right_and_is_called_rough(house, tmp_path):
    bare = tuple(replace(router, position=None, yaw=None) for router in SITE.routers)
    said = "\n".join(fitted_to(replace(SITE, routers=bare), house, tmp_path).validation.findings)
    for router in SITE.routers:
        if claim := re.search(rf"router {router.name}: .* seems to be at \((.+?), (.+?)\).* 2 m off", said):
            assert math.dist(map(float, claim.groups()), router.position[:2]) < 2.75
        else:
            assert f"router {router.name}: has no position in the plan, so only its power is used" in said


def test_a_method_that_cannot_tell_floors_apart_says_so(house, tmp_path):
    with pytest.raises(InputError, match="has several floors, which wknn cannot tell apart"):
        pipeline.fit(
            pipeline.Order(house.folder / "site.toml", house.folder / "survey", tmp_path / "model.onnx", "wknn")
        )


@pytest.fixture(scope="module")
def world():
    return World(SITE, "csi", 0, life=1.0)


@pytest.mark.parametrize(("habits", "seconds"), [("usual", 300), ("sitting", 300), ("restless", 150), ("robot", 150)])
def test_an_evening_is_spent_in_the_right_rooms_and_raises_no_alarm(house, world, habits, seconds):
    evening, localizer = Evening(world, seconds, habits, seed=1), Localizer(house.model)
    fixes = follow(localizer, evening.readings(house.model.features))
    figures, truth = score(evening.truth, fixes), evening.truth
    assert figures.right_room > 0.9
    assert figures.false_moves * seconds / 3600 <= 1
    assert figures.stay_rmse < 0.7 and not figures.walk_rmse > 0.8
    assert figures.covered > 0.85
    moving = truth.moving[truth.time.searchsorted([fix.time - 0.05 for fix in fixes])]
    assert np.mean(moving == [fix.moving > 0.5 for fix in fixes]) > 0.85
    assert (localizer.stale_routers(), localizer.drift() < 1) == ((), True)


def test_an_unannounced_power_cut_is_found_and_mended_within_a_minute_of_walking(house):
    world = World(SITE, "csi", 0, life=1.0)
    for receiver in world.receivers:
        receiver.reboot()
    evening, localizer = (
        Evening(world, 110, Habits(stay_s=2, speed_m_s=(0.7, 1.2), kept=(0.5, 0.5, 0))),
        Localizer(house.model),
    )
    localizer.push(evening.readings(house.model.features))
    truth, stale = evening.truth, set()
    minute = (truth.moving.cumsum() <= 600).sum()
    for time in truth.time[:minute:5]:
        localizer.advance(time)
        stale |= set(localizer.stale_routers())
    assert len(stale) >= len(SITE.routers) - 1 and not localizer.stale_routers()
    assert score(truth[minute:], localizer.advance(1e12)).walk_rmse < 0.7


def test_a_walk_out_of_the_house_is_often_seen_and_a_weak_phone_by_the_wall_is_not_outside(house):
    world = World(SITE, "csi", 0, life=1.0)  # The shared one's routers may have been rebooted.

    def last_fixes(corners, **more):
        takes = (carried(world, house.model.features, corners, seed, **more) for seed in range(4))
        return [follow(Localizer(house.model), readings)[-1] for readings in takes]

    ways = [(2, 3), (2, 1), (2, -4), (9, -4)], [(6, 3), (8, 3), (12, 3), (12, 10)]
    out = [fix for way in ways for fix in last_fixes(way, rests=0) + last_fixes(way, rests=0, carriage=Carriage.HAND)]
    assert sum(fix.inside < 0.5 and fix.leaving > 0.5 and not fix.zone for fix in out) >= len(out) * 3 / 8
    weak = last_fixes([(2, 3), (3, 0.4), (0.5, 0.4), (0.4, 2)], gain_db=-12)
    assert all(fix.inside > 0.5 and fix.leaving < 0.4 and fix.zone for fix in weak)
