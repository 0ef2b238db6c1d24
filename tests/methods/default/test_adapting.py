"""A survey over time, in the simulated studio: reboots, changes, everyday use, and a model that is adapted again."""

import json
import logging
from dataclasses import replace

import numpy as np
import pytest
import torch

from edge.locate import load_model, locate_still
from edge.site import Zone
from export import export_model
from tests.support.radio.tidy import channels
from tests.support.studio import FEATURES, FRAMES, PLAN, as_built, pretrained, rmse, with_router
from trainer.methods import Recording, default
from trainer.methods.default.calibration import memory, visits
from trainer.methods.default.calibration.course import calibrate
from trainer.methods.default.calibration.em import with_maps
from trainer.methods.default.calibration.knowledge import Given
from trainer.methods.default.calibration.samples import MEMORY_S, read_samples
from trainer.methods.default.pretraining.base import unpack
from trainer.methods.default.surveyed import memory_s, usual_settings
from trainer.twin import random_walk

DAY = 86_400.0


class Later:
    """The studio on later days, as it is built or with a router in another pose."""

    def __init__(self, studio, site=PLAN):
        self.studio, self.twin = studio, as_built(site, np.random.default_rng(7))

    def walk(self, day, seconds=25, marks=0, **faults):
        rng = np.random.default_rng(abs(day))
        xy = random_walk(replace(PLAN, obstacles=self.twin.obstacles), seconds, rng)
        readings = self.studio.hear(channels(self.twin, xy, np.random.default_rng(8)), day * DAY, **faults)
        steps = np.linspace(5, len(xy) - 5, marks).astype(int)
        taps = np.column_stack([day * DAY + steps / 10, xy[steps]]) if marks else None
        return Recording(f"day{day}", readings, None, taps)

    def error(self, model, **faults):
        xy = self.studio.xy["tests"]
        readings = self.studio.hear(channels(self.twin, xy, np.random.default_rng(8)).repeat(FRAMES, 0), **faults)
        spot = np.rint(readings.time * 10).astype(int) // FRAMES
        return rmse([locate_still(model, readings[spot == each]) for each in range(len(xy))], xy)


@pytest.fixture(scope="module")
def later(studio):
    return Later(studio)


@pytest.fixture(scope="module")
def first(studio):
    """The base that the model of the studio's survey carries."""
    return replace(pretrained(), arrays=studio.fitted.arrays)


@pytest.fixture(scope="module")
def given(first):
    plan, learned = unpack(first, 0)
    return Given(plan, learned.likelihood, "csi", first.options, 0)


@pytest.fixture
def adapted(first, tmp_path):
    def adapt(*takes, base=first):
        torch.manual_seed(0)
        fitted = default.adapt(base, list(takes), 0)
        export_model(fitted.module, fitted.card, tmp_path / "model.onnx")
        return load_model(tmp_path / "model.onnx")

    return adapt


@pytest.fixture
def calibrated(first, given):
    """What is known after these takes, and the changes, without the cost of a network."""

    @torch.no_grad()
    def run(*takes, arrays=first.arrays):
        torch.manual_seed(0)
        return calibrate(given, FEATURES, takes, memory.from_arrays(arrays, given))

    return run


def kinds(changes):
    return [(change.kind, *change.routers) for change in changes]


def test_a_model_alone_learns_a_turned_router_from_an_unlabelled_walk_and_says_when(studio, adapted):
    turned = Later(studio, with_router("b", yaw=180))
    model = adapted(turned.walk(3))
    [change] = model.validation.changes
    assert (change["kind"], change["routers"]) == ("turned", ["b"])
    assert change["time"] == pytest.approx(3 * DAY, abs=1) and "anticlockwise" in change["text"]
    assert turned.error(model) < min(0.7 * turned.error(studio.model), 1.3 * studio.still_rmse(studio.model))


def test_a_memory_without_shadows_is_read_as_if_there_were_none(first, given):
    header = json.loads(str(first.arrays["site.header"])) | {"format": 1}
    arrays = {name: array for name, array in first.arrays.items() if not name.endswith("shadow_db")}
    samples = memory.from_arrays(arrays | {"site.header": np.array(json.dumps(header))}, given).known.samples
    np.testing.assert_array_equal(samples.unshadowed_dbm, first.arrays["site.sample.power_dbm"])


def test_the_cir_counts_for_less_after_a_small_survey_and_where_paths_are_incoherent(first, given):
    known = with_maps(memory.from_arrays(first.arrays, given).known)
    weights, tuning = usual_settings(known)
    small, of_small = usual_settings(replace(known, samples=known.samples[known.samples.labelled]))
    assert small.taps < weights.taps and of_small.rebooted > tuning.rebooted
    known.parameters.trim.data[-1] = -5
    blurred, of_blurred = usual_settings(known)
    assert blurred.taps < weights.taps and blurred.levels > weights.levels
    assert of_blurred.track_weight < tuning.track_weight


def test_errors_are_taken_to_last_longer_where_the_power_scatters_more(first, given):
    known = with_maps(memory.from_arrays(first.arrays, given).known)
    tidy, furnished = (replace(known, maps=(replace(known.maps[0], noise=db**2, shadow_variance=0),)) for db in (2, 4))
    assert memory_s(tidy) < memory_s(furnished) == MEMORY_S["csi"]


def test_a_moved_router_is_found_where_it_now_stands(studio, calibrated):
    learned, changes = calibrated(Later(studio, with_router("b", position=(5.2, 0.4, 2))).walk(3, marks=8))
    assert ("moved", "b") in kinds(changes)
    assert learned.known.radio_map.site.routers[1].position[:2] == pytest.approx((5.2, 0.4), abs=0.5)


def test_the_model_has_the_newest_boots_phases_whichever_takes_came_first(studio, later, adapted):
    model = adapted(later.walk(-2, rebooted="a"), later.walk(2, rebooted="abcd"))
    found = [(each["kind"], each["routers"], round(each["time"] / DAY)) for each in model.validation.changes]
    assert found == [("reboot", ["a"], 0), ("reboot", list("abcd"), 2)]
    assert later.error(model, rebooted="abcd") < 1.3 * studio.still_rmse(studio.model)


def test_a_reboot_within_one_take_is_placed_at_its_gap(later, calibrated):
    before, after = later.walk(1).readings, later.walk(2, rebooted="c").readings
    joined = type(before).join([before, replace(after, time=after.time - DAY + 120)])
    _, [change] = calibrated(Recording("evening", joined, None))
    assert (change.kind, change.routers, change.time) == ("reboot", ("c",), pytest.approx(DAY + 120, abs=1))


def test_where_the_rooms_have_changed_the_newer_takes_win(later, calibrated, given):
    walk = later.walk(5, 50, marks=14)
    x = np.interp(walk.readings.time, *walk.marks[:, :2].T)
    shadow_db = 15.0 * ((x > 3) == (walk.readings.router % 3 == 0))  # A new partition at x = 3.
    walk = replace(walk, readings=replace(walk.readings, power_dbm=walk.readings.power_dbm - shadow_db[:, None]))
    (old, _), (new, changes) = calibrated(), calibrated(walk)
    assert ("building",) in kinds(changes)
    fall_db = (old.known.maps[0].mean - new.known.maps[0].mean)[0, given.plan.cells]
    assert fall_db[given.plan.grid.xy[:, 0] > 4].mean() - fall_db[given.plan.grid.xy[:, 0] < 2].mean() > 10


def test_ten_rounds_on_its_own_output_without_a_new_label_do_not_creep(studio, later, first, calibrated, adapted):
    arrays = first.arrays
    for day in range(1, 10):
        learned, changes = calibrated(later.walk(day, 10, device_dbm=day), arrays=arrays)
        arrays = arrays | memory.to_arrays(learned)
        assert changes == []
    model = adapted(later.walk(10, 10), base=replace(first, arrays=arrays))
    assert later.error(model) < 1.1 * studio.still_rmse(studio.model)


def test_labels_of_a_later_day_lie_where_they_say(studio, calibrated, given):
    spots = zip(studio.stills("tests"), studio.xy["tests"][:3], strict=False)
    takes = [Recording("here", replace(each, time=each.time + DAY), tuple(xy)) for each, xy in spots]
    samples = calibrated(*takes)[0].known.samples
    assert given.plan.grid.xy[samples.draws[samples.take == "here", 0]] == pytest.approx(
        studio.xy["tests"][:3], abs=0.2
    )


def test_takes_that_a_model_knows_are_not_counted_twice(studio, first, calibrated):
    learned, _ = calibrated(*studio.survey())
    assert all(np.array_equal(first.arrays[name], array, array.dtype.kind == "f") for name, array in _samples(learned))


def _samples(learned):
    return [(name, array) for name, array in memory.to_arrays(learned).items() if "sample" in name]


def test_a_removed_take_is_forgotten_and_a_removed_label_starts_the_fit_again(studio, later, first, calibrated, given):
    survey, walk = studio.survey(), later.walk(1, 10)
    arrays = first.arrays | memory.to_arrays(calibrated(walk)[0])

    def remembered(takes):
        known = memory.from_arrays(default.only_from(arrays, takes), given)
        return known and set(known.known.samples.take)

    assert remembered([*survey, walk]) - remembered(survey) == {"day1"}
    assert remembered([*survey[1:], walk]) is None
    assert remembered([replace(survey[0], xy=(1, 1)), *survey[1:], walk]) is None


def test_marks_that_contradict_their_walk_are_left_out_with_a_warning(later, calibrated, caplog):
    walk = later.walk(1, marks=10)
    with caplog.at_level(logging.WARNING):
        learned, changes = calibrated(replace(walk, marks=walk.marks * [1, -1, -1] + [0, 7, 5]))
    assert "take day1: its marks do not suit its signal" in caplog.text
    assert changes == [] and not learned.known.samples.marked.any()


def test_a_room_holds_its_take_within_the_zone(studio, given):
    site = replace(PLAN, zones=(Zone("east", ((5, 0), (7, 0), (7, 3), (5, 3))),))
    deaf = studio.stills("tests", silent="bcd", cores=1)[0]  # One antenna says little by itself.
    zoned = replace(given, plan=replace(given.plan, site=site), options=given.options | {"taps": False})
    with torch.no_grad():
        samples = calibrate(zoned, FEATURES, [*studio.survey(), Recording("here", deaf, None, room="east")], None)
    samples = samples[0].known.samples
    assert (given.plan.grid.xy[samples.draws[samples.take == "here"], 0] > 5).mean() > 0.9


def test_a_long_store_is_cut_to_size_without_breaking_up_the_marked_walk(studio, later, monkeypatch):
    monkeypatch.setattr(visits, "MAX_HEARD", 4 * 400)
    marked, used = later.walk(1, marks=8), later.walk(2).readings
    days = [Recording(f"day{day}", replace(used, time=used.time + day * DAY), None) for day in range(2, 14)]
    samples = read_samples([*studio.survey()[:-1], marked, *days], PLAN, FEATURES)
    kept = visits.informative(samples)
    assert 400 <= kept.sum() <= 400 + visits.PIECE < len(samples)
    assert kept[samples.labelled].all() and kept[samples.take == "day1"].mean() > 0.9
    assert kept[samples.take == "day13"].sum() > kept[samples.take == "day2"].sum()
