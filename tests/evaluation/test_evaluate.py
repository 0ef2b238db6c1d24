import gzip
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from edge.locate import Grid, Localizer, load_model
from edge.locate.model.records import Validation
from edge.site import Floor, open_survey
from edge.site.geometry import barriers, distance
from trainer.evaluation.baselines import baseline_estimates, wknn
from trainer.evaluation.errors import Located, locate_survey, summarise
from trainer.evaluation.labels import label_needs, suspect_labels
from trainer.evaluation.report import render_report
from trainer.evaluation.text import describe
from trainer.pipeline import Order, fit
from trainer.twin import simulate_survey


@pytest.fixture(scope="module")
def path(plan, surveys, tmp_path_factory):
    path = tmp_path_factory.mktemp("evaluate") / "model.onnx"
    fit(Order(plan, surveys("csi")[0], path, "wknn", settings=["paths=1"]))
    return path


@pytest.fixture(scope="module")
def model(path):
    return load_model(path)


def honest(count, spread_m=0.3):
    """Fixes whose errors follow their own covariance, in the 10 by 5 m room."""
    rng = np.random.default_rng(0)
    truth, covariance = rng.uniform((0, 0), (10, 5), (count, 2)), spread_m**2 * np.array([[1, 0.8], [0.8, 1]])
    estimate = truth + rng.multivariate_normal((0, 0), covariance, count)
    power_dbm = -3 * np.linalg.norm(truth[:, None] - [(0, 0), (5, 5), (10, 0)], axis=2)
    names = np.array([f"p{index}" for index in range(count)])
    no, ground = np.zeros(count, bool), np.zeros((2, count), int)
    return Located(
        names, truth, estimate, np.tile(covariance, (count, 1, 1)), power_dbm, no, *ground, np.ones(count), no, no
    )


def in_two_floors(model, **survey):
    """The model's room, with the same again above it."""
    site, floors = model.site, (Floor("low", model.site.outline), Floor("<high>", model.site.outline, 3.0))
    site = replace(site, floors=floors, routers=tuple(replace(router, floor="low") for router in site.routers))
    return replace(model, card=replace(model.card, site=site, grid=Grid.over(site), survey=survey))


def test_errors_stand_beside_the_baselines(trainer, path, surveys):
    status, output, _ = trainer("evaluate", path, surveys("csi")[1])
    still = output.partition("\n\n")[0]
    rmse = {name: float(value) for name, value in re.findall(r"^(\D+?) +(\d+\.\d\d) ", still, re.MULTILINE)}
    assert "floor" not in output and "outside" not in output
    assert status == 0 and "has not seen: 20" in output and "trained on" not in output
    assert max(rmse["the model"], rmse["WKNN on power"]) < 0.8 * rmse["centre"]


def test_a_training_take_is_known_under_another_name_and_packing(trainer, path, surveys, tmp_path):
    survey, later = surveys("csi")
    shutil.copytree(later / "t001", tmp_path / "p001")
    (tmp_path / "copy").mkdir()
    for capture in (survey / "p001").iterdir():
        (tmp_path / "copy" / f"{capture.name}.gz").write_bytes(gzip.compress(capture.read_bytes(), 1))
    (tmp_path / "points.csv").write_text("point,x,y\np001,1,1\ncopy,2,2\n")
    assert {*(located := locate_survey(load_model(path), path, tmp_path)).name[located.trained_on]} == {"copy"}
    assert "trained on, so these errors flatter" in trainer("evaluate", path, tmp_path)[1]


def test_what_cannot_be_evaluated_is_refused(refused, path, surveys, tmp_path):
    survey, _ = surveys("csi")
    shutil.copytree(survey / "p001", tmp_path / "take")
    assert "no labelled take" in refused("evaluate", path, tmp_path)
    assert "holds rssi" in refused("evaluate", path, surveys("rssi")[0])
    assert "holds rssi" in refused("evaluate", path, survey, "--outside", surveys("rssi")[0])
    assert "also an input" in refused("evaluate", path, survey, "--report", path)


def test_summary_and_wknn_in_closed_form():
    assert summarise(np.array([1.0, 1, 5])) == pytest.approx((3, 1, 4.2, 5))
    known, xy = np.array([[-41.0], [-42], [-44], [np.nan]]), np.array([[7.0, 0], [0, 7], [0, 0], [99, 99]])
    assert wknn(known, xy, np.array([[-40.0]]))[0] == pytest.approx([4, 2], abs=1e-4)


def test_without_labels_the_only_baseline_is_the_floors_centre(model):
    card = replace(model.card, survey={"xy": [], "power_dbm": []})
    [(name, (xy, _))] = baseline_estimates(card, np.zeros((1, 3))).items()
    assert name == "centre" and xy[0] == pytest.approx([5, 2.5])


def test_at_each_mark_stands_the_fix_that_a_hub_showed_then(model, path, tmp_path):
    simulate_survey(model.site, tmp_path / "survey", labels=0, walk_s=6, marks=3)
    located, survey = locate_survey(model, path, tmp_path / "survey"), open_survey(tmp_path / "survey", model.site)
    marks, localizer = survey.marks["walk"], Localizer(model)
    localizer.push(survey.takes[0].readings(model.features))
    fixes = localizer.advance(marks[-1, 0] + 10)
    assert located.walking.all() and located.truth == pytest.approx(marks[:, 1:])
    for estimate, time in zip(located.estimate, marks[:, 0], strict=True):
        assert any(
            estimate == pytest.approx((fix.x, fix.y), abs=1e-3) for fix in fixes if time - 0.3 < fix.time <= time
        )
    assert "Marks on walks that the model has not seen: 3" in render_report(model, located)


def test_a_building_is_judged_on_its_floors_and_on_who_is_outside(model):
    located = honest(10)
    located.floor[:4], located.estimated_floor[:3], located.inside[9] = 1, 1, 0.2
    located.power_dbm[:3] -= 40  # The slab's loss, so p3 is indeed below.
    labels = {"xy": located.truth.tolist(), "floor": located.floor.tolist(), "power_dbm": located.power_dbm.tolist()}
    building, outside = in_two_floors(model, **labels), np.array([0.1, 0.4, 0.9])
    text, page = describe(building, located, outside), render_report(building, located, outside)
    assert re.findall(r"(?m)^(\w+).* (\d+%)$", text) == [("the", "90%"), ("WKNN", "100%"), ("centre", "60%")]
    assert re.search(r"p3 looks like \(.*\) low; check its floor", text)
    assert all("2 of 3 takes from outside, and 1 of 10 fixes from inside" in each for each in (text, page))
    assert page.count("<img") == 6 and "&lt;high&gt;" in page and "<high>" not in page
    assert "Wrongly placed outside the building: 1 of 10" in describe(building, located)


def test_labels_are_asked_for_on_the_floor_that_has_none(model):
    located = honest(30)
    building = in_two_floors(model, xy=located.truth.tolist(), floor=[0] * 30)
    assert building.grid.storey[label_needs(building, located)[1]].tolist() == [1] * 5


def test_true_ellipses_hold_their_share():
    for level in (0.5, 0.95):
        assert honest(4000).covered(level) / 4000 == pytest.approx(level, abs=0.02)


def test_wrong_labels_are_named_with_their_likely_cause():
    located = honest(40)
    assert suspect_labels(located) == []
    west, east = located.truth[:, 0].argmin(), located.truth[:, 0].argmax()
    located.truth[[west, east]] = located.truth[[east, west]]
    located.estimate[7], located.truth[7] = (4.5, 0.5), (0.5, 4.5)
    hints = {suspect.take: suspect.hint for suspect in suspect_labels(located)}
    assert hints == {west: f"may be swapped with p{east}", east: f"may be swapped with p{west}", 7: hints[7]}
    assert "x and y" in hints[7]


def test_a_right_label_is_not_blamed_for_a_fix_that_is_far_off():
    located = honest(40)
    located.estimate[:3] += [(4, 0), (0, -3), (-3, 3)]
    located.estimated_floor[5] = 1
    assert suspect_labels(located) == []


def test_a_wrong_label_that_the_model_learned_by_heart_is_still_found():
    located = honest(40)
    wrong = located.truth[:, 0].argmin()
    located.truth[wrong] = 9, 2
    memorised = replace(located, estimate=located.truth, trained_on=np.ones(40, bool))
    assert suspect_labels(memorised)[0].take == wrong


def test_labels_are_asked_for_where_errors_are_large_and_one_can_stand(model):
    located = honest(200, 0.1)
    located.estimate[located.truth[:, 0] > 6] += 3
    places = model.grid.xy[label_needs(replace(model, card=replace(model.card, survey={})), located)[1]]
    assert (places[:2, 0] > 6).all() and np.linalg.norm(places[0] - places[1]) > 1
    assert (distance(barriers(model.site), places) >= 0.3).all()


def test_the_report_is_one_file_that_fetches_nothing(trainer, path, surveys, tmp_path):
    assert trainer("evaluate", path, surveys("csi")[1], "--report", tmp_path / "report.html")[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="([^,"]*)', page) == ["data:image/svg+xml;base64"] * 4
    assert "t020" in page and "<script" not in page


def test_names_stay_text_in_a_report_of_one_take(model):
    name = "<script>$\\frac$ 房间"
    routers = (replace(model.site.routers[0], name=name), *model.site.routers[1:])
    renamed = replace(model, card=replace(model.card, site=replace(model.site, name=name, routers=routers)))
    renamed = replace(renamed, card=replace(renamed.card, validation=Validation(findings=(name,))))
    page = render_report(renamed, replace(honest(1), name=np.array([name])))
    assert "<script" not in page and page.count("&lt;script&gt;$\\frac$ 房间") == 4


def test_figures_from_simulated_takes_are_called_so(trainer, path, surveys, tmp_path):
    later, report = shutil.copytree(surveys("csi")[1], tmp_path / "later"), tmp_path / "report.html"
    assert "These figures are simulated" in trainer("evaluate", path, later, "--report", report)[1]
    assert "These figures are simulated" in report.read_text()
    (later / "t001" / "simulated.txt").unlink()
    assert "These figures are partly simulated" in trainer("evaluate", path, later)[1]
    for marker in later.glob("*/simulated.txt"):
        marker.unlink()
    assert "simulated" not in trainer("evaluate", path, later, "--report", report)[1] + report.read_text()


def test_the_report_introduces_suspect_labels_only_if_there_are_any(model):
    located = honest(30)
    assert "None found" in (page := render_report(model, located)) and "point far from" not in page
    located.truth[0] += 20
    assert "None found" not in (page := render_report(model, located)) and "point far from" in page
