"""The default model on a simulated studio: accuracy from few labels or none, and grace when things are wrong."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np
import pytest

from edge.csi.antennas import OLD_STARTER_ANTENNAS
from edge.locate import Localizer, load_model, locate_still
from edge.site import open_survey
from edge.site.sitefile import site_to_toml
from tests.support.studio import PLAN, Studio, covered, follow, pretrained, rmse, with_router
from trainer.cli import main as trainer
from trainer.methods import default
from trainer.twin import simulate_survey


def findings(model):
    return "\n".join(model.validation.findings)


def numbers(pattern, text):
    return np.array(re.search(pattern, text).groups(), float)


def centre_rmse(xy):
    return np.sqrt(xy.var(0).sum())


def test_a_true_plan_gives_sub_metre_fixes_true_ellipses_and_no_findings(studio):
    fixes = studio.still_fixes(studio.model)
    assert rmse(fixes, studio.xy["tests"]) < 0.6
    assert covered(fixes, studio.xy["tests"]) >= 0.85
    assert not findings(studio.model)


def test_a_walk_without_labels_is_enough_in_a_tidy_room_and_is_warned_of(studio):
    model = studio.fit(studio.survey(labels=0))
    assert studio.still_rmse(model) < 0.7
    assert findings(model).startswith("the survey has no label and no mark")


def test_one_label_alone_beats_the_centre(studio):
    assert studio.still_rmse(studio.fit(studio.survey()[:1])) < centre_rmse(studio.xy["tests"]) / 2


def test_a_spot_far_from_every_label_is_found_there_and_not_at_a_label(studio):
    west = [take for take in studio.survey()[:-1] if take.xy[0] < 3]
    gap_m = np.linalg.norm(studio.xy["tests"][:, None] - [take.xy for take in west], axis=2).min(1)
    far = gap_m > 2
    fixes, xy = list(compress(studio.still_fixes(studio.fit(west)), far)), studio.xy["tests"][far]
    assert len(west) >= 4 and far.sum() >= 8
    assert rmse(fixes, xy) < 1  # The nearest label would be over 2 m off.
    assert covered(fixes, xy) >= 0.75


def test_phases_halve_the_median_error(studio):
    def median(model):
        return np.median(np.linalg.norm([(f.x, f.y) for f in studio.still_fixes(model)] - studio.xy["tests"], axis=1))

    assert 2 * median(studio.model) < median(studio.fit(taps=False))


@pytest.mark.parametrize(("fault", "ratio"), [({"silent": "a"}, 1.5), ({"device_dbm": 0}, 1.2)])
def test_a_fault_after_the_survey_costs_little(studio, fault, ratio):
    assert studio.still_rmse(studio.model, **fault) < ratio * studio.still_rmse(studio.model)


def test_still_fixes_lose_only_the_phases_of_routers_that_rebooted(studio):
    without_phases = studio.still_rmse(studio.fit(phases=False))
    assert studio.still_rmse(studio.model, rebooted="abcd") < 1.5 * without_phases
    assert max(studio.still_rmse(studio.model, rebooted=name) for name in "abcd") < 0.85 * without_phases


@pytest.mark.parametrize("yaw", [180, None])
def test_a_wrong_or_missing_yaw_is_found_and_named(studio, yaw):
    """Antennas that are millimetres off, as here, pass for a turn of several degrees."""
    model = studio.fit(base=pretrained(with_router("b", yaw=yaw)))
    assert numbers(r"^router b: .* seems to face (\d+)°[^\n]*$", findings(model)) == pytest.approx(150, abs=25)
    assert studio.still_rmse(model) < 0.3


@pytest.mark.parametrize("wrong", [{"position": None, "yaw": None}, {"position": (5.4, 0.4, 2)}])
def test_a_wrong_or_missing_position_is_found_and_named(studio, wrong):
    model = studio.fit(base=pretrained(with_router("b", **wrong)))
    assert numbers(r"router b: .* seems to be at \((.+?), (.+?)\)", findings(model)) == pytest.approx(
        [6.6, 0.4], abs=0.5
    )
    assert studio.still_rmse(model) < studio.still_rmse(studio.model) + 0.1


def test_antennas_that_are_not_as_planned_are_named_and_beat_doing_without_phases(studio):
    model = studio.fit(base=pretrained(with_router("b", antennas=((0, 0.1, 0), (0, -0.1, 0), (0.1, 0, 0), (0, 0, 0)))))
    assert findings(model).startswith("router b: its antennas")
    assert studio.still_rmse(model) < 0.8


def test_phases_that_follow_no_antennas_are_given_up(studio):
    survey, rng = studio.survey(), np.random.default_rng(0)
    for take in survey:
        own = take.readings.router == 0
        take.readings.taps[own] *= np.exp(2j * np.pi * rng.random((own.sum(), 4, 1)))
    model = studio.fit(survey)
    assert model.card.offsets.phases == ("useless", "known", "known", "known")
    assert "router a: its phases disagree" in findings(model)


def test_a_mislabelled_point_is_named_and_left_out(studio):
    survey = studio.survey()
    survey[3] = replace(survey[3], xy=survey[0].xy)
    model = studio.fit(survey)
    assert numbers(r"^point p3: .* near \((.+?), (.+?)\)", findings(model)) == pytest.approx(
        studio.xy["labels"][3], abs=0.8
    )
    assert studio.still_rmse(model) < 1.2 * studio.still_rmse(studio.model)


def test_a_router_that_missed_the_survey_is_named_and_calibrated_live(studio):
    model = studio.fit(studio.survey(silent="a"))
    assert findings(model).startswith("router a: heard nothing")
    localizer = Localizer(model)
    assert localizer.stale_routers() == ("a",)
    assert rmse(*studio.tracked(localizer)) < 0.4
    assert localizer.stale_routers() == ()


@pytest.mark.parametrize(("cores", "limit"), [(1, 1.5), (2, 0.8)])
def test_fewer_cores(studio, cores, limit):
    assert studio.still_rmse(studio.fit(studio.survey(cores=cores)), cores=cores) < limit


def test_a_plan_without_any_pose_beats_the_centre_and_few_labels_invent_none(studio):
    bare = replace(PLAN, routers=tuple(replace(router, position=None, yaw=None) for router in PLAN.routers))
    assert studio.still_rmse(studio.fit(base=pretrained(bare))) < 0.6 * centre_rmse(studio.xy["tests"])
    assert findings(studio.fit(studio.survey(labels=5), pretrained(bare))).count("only its power is used") == 4


def test_old_antennas_are_kept_if_no_router_has_a_pose_to_test_them_by(studio):
    old = (replace(router, position=None, yaw=None, antennas=OLD_STARTER_ANTENNAS) for router in PLAN.routers)
    model = studio.fit(studio.survey(labels=5), pretrained(replace(PLAN, routers=tuple(old))))
    assert "the stock ones do not fit this survey better" in findings(model)


def test_frames_narrower_than_planned_are_named_and_fitted(tmp_path):
    narrow = Studio(tmp_path, replace(PLAN, bandwidth=20))
    assert findings(narrow.model).startswith("most frames are 20 MHz wide")
    assert narrow.still_rmse(narrow.model) < 0.5 * centre_rmse(narrow.xy["tests"])


def test_the_expected_error_grows_when_routers_are_taken_away():
    errors = [default.expected_error(replace(PLAN, routers=PLAN.routers[:count]))[1].mean() for count in (1, 4)]
    assert errors[0] > 1.5 * errors[1]


@pytest.mark.parametrize(("signal", "width"), [("csi", 40), ("rssi", 80), ("cir", 80)])
def test_every_signal_and_width_fits_from_files(tmp_path, signal, width):
    site, plan, out = replace(PLAN, bandwidth=width), tmp_path / "site.toml", tmp_path / "model.onnx"
    plan.write_text(site_to_toml(site))
    simulate_survey(site, tmp_path / "survey", 12, 1, signal, 10, tmp_path / "later", tests=25, track_s=1)
    words = ["fit", plan, tmp_path / "survey", "--out", out, "--set=twins=2", "--set=steps=0"]
    assert trainer([str(word) for word in words]) == 0
    model, later = load_model(out), open_survey(tmp_path / "later", site)
    takes = [take for take in later.takes if take.name in later.points]
    xy = np.array([later.points[take.name] for take in takes])
    fixes = [locate_still(model, take.readings(model.features)) for take in takes]
    assert rmse(fixes, xy) < 0.7 * centre_rmse(xy)
    assert follow(Localizer(model), takes[0].readings(model.features))
