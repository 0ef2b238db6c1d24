"""From files to files: a model in place of a base, and a candidate that must beat the model in use.

Release 813deea made `den-813deea.tar.xz` from the site and the survey of `den.tar.xz`: the base by
`trainer pretrain --set twins=2 --set steps=10`, and the model by `trainer adapt`.
"""

import json
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from edge.csi import FeatureSettings
from edge.errors import InputError
from edge.locate import load_model, locate_still
from edge.site import Take, open_survey, open_take, read_site
from tests.support.studio import rmse
from trainer import pipeline, recordings
from trainer.base import read_base
from trainer.evaluation.comparison import compare_files
from trainer.evaluation.unseen import KEPT_BACK, unseen, within, without
from trainer.movement import in_windows, moving
from trainer.twin.evening import Evening
from trainer.twin.world import World

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture(scope="module")
def survey(surveys):
    return surveys("rssi")[0]


@pytest.fixture(scope="module")
def later(surveys):
    return surveys("rssi")[1]


@pytest.fixture(scope="module")
def model(plan, survey, tmp_path_factory):
    path = tmp_path_factory.mktemp("renewing") / "model.onnx"
    pipeline.fit(pipeline.Order(plan, survey, path))
    return path


@pytest.fixture(scope="module")
def worse(plan, survey, tmp_path_factory):
    """Fitted to a plan in which two routers have changed places, and to no label that would show it."""
    folder = tmp_path_factory.mktemp("worse")
    (folder / "site.toml").write_text(
        plan.read_text().replace("[0.5,", "[X,").replace("[9.5,", "[0.5,").replace("[X,", "[9.5,")
    )
    shutil.copytree(survey / "walk", folder / "survey/walk")
    pipeline.fit(pipeline.Order(folder / "site.toml", folder / "survey", folder / "worse.onnx"))
    return folder / "worse.onnx"


@pytest.fixture
def both(survey, later, tmp_path):
    """The survey with the later takes added."""
    folder = shutil.copytree(later, shutil.copytree(survey, tmp_path / "both"), dirs_exist_ok=True)
    rows = (survey / "points.csv").read_text() + (later / "points.csv").read_text().partition("\n")[2]
    (folder / "points.csv").write_text(rows)
    return folder


def job(*words):
    """The result of a job, as the hub runs it."""
    command = [sys.executable, "-m", "trainer.job", *map(str, words)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as process:
        lines = process.stdout.readlines()
        assert process.wait() == 0
    return json.loads(lines[-1])["result"]


def test_a_worse_candidate_is_refused_and_a_better_one_wins(trainer, model, worse, later):
    assert job("compare", model, worse, later)["comparison"]["verdict"] == "worse"
    status, output, _ = trainer("evaluate", model, later, "--against", worse)
    before, after = map(float, re.search(r"RMSE at \d+ labels and marks, m +(\S+) +(\S+)", output).groups())
    assert status == 0 and after < before and "the new model is better" in output and "cannot show" in output


def test_a_model_ties_with_itself_and_takes_that_it_was_fitted_to_decide_nothing(model, worse, survey, later):
    assert compare_files(model, model, later).verdict == "same"
    assert compare_files(model, worse, survey).verdict == "unknown"


def test_renewing_starts_from_the_model_and_judges_on_takes_that_neither_has_seen(trainer, plan, model, both, tmp_path):
    status, output, _ = trainer("renew", plan, both, "--model", model, "--out", tmp_path / "new.onnx", "--json")
    result = json.loads(output)["result"]
    assert (status, result["started"], result["comparison"]["verdict"]) == (0, "model", "same")
    assert result["comparison"]["rows"][0]["name"] == f"RMSE at {20 // KEPT_BACK} labels and marks"
    assert len(load_model(tmp_path / "new.onnx").card.survey["xy"]) == 16 + 20 - 20 // KEPT_BACK


def test_renewing_starts_from_the_plan_if_that_has_changed_or_the_model_is_unusable(plan, worse, both, tmp_path):
    renewal = pipeline.renew(pipeline.Order(plan, both, tmp_path / "new.onnx"), worse)
    assert (renewal.from_model, renewal.comparison.verdict) == (False, "better")
    (tmp_path / "damaged.onnx").write_bytes(worse.read_bytes()[:-9])
    assert pipeline.renew(pipeline.Order(plan, both, tmp_path / "new.onnx"), tmp_path / "damaged.onnx")[1:] == (
        False,
        None,
    )


def test_adapting_a_model_to_new_takes_alone_keeps_what_the_old_ones_taught(trainer, model, later, tmp_path):
    assert trainer("adapt", model, later, "--out", tmp_path / "new.onnx")[0] == 0
    assert len(load_model(tmp_path / "new.onnx").card.survey["xy"]) == 16 + 20
    assert {"p001", "t001"} <= set(read_base(tmp_path / "new.onnx").arrays["site.sample.take"])


def test_nothing_that_is_kept_back_reaches_the_fit(plan, survey):
    takes = recordings.read_recordings(open_survey(survey, read_site(plan)), survey, FeatureSettings("rssi"))
    kept_back = unseen(takes, [], KEPT_BACK)
    rest = {take.name: take for take in without(takes, kept_back)}
    assert rest.keys() & kept_back.keys() == {"walk"} and len(rest) == len(takes) - 16 // KEPT_BACK
    assert not within(rest["walk"].readings.time, kept_back["walk"]).any()
    assert 0.6 < len(rest["walk"].readings) / len(takes[-1].readings) < 0.9


def test_a_take_that_breaks_while_it_is_read_is_left_out(plan, survey, tmp_path, monkeypatch, caplog):
    def stream(take, settings, whole=Take.stream):
        if take.name == "p002":
            raise InputError(f"{take.path}: has gone")
        return whole(take, settings)

    monkeypatch.setattr(Take, "stream", stream)
    assert len(pipeline.fit(pipeline.Order(plan, survey, tmp_path / "model.onnx", "wknn")).survey["xy"]) == 15
    assert "p002: has gone; the take is left out" in caplog.text


@pytest.fixture(scope="module")
def evening(plan):
    return Evening(World(read_site(plan), "csi", 0, life=1), 100, "restless")


def test_walking_is_told_from_rest_and_only_walking_is_kept_of_a_long_take(plan, evening, tmp_path, monkeypatch):
    settings, truth = FeatureSettings(looks=2), evening.truth
    _, _, time, fingerprints = in_windows(evening.readings(settings), 3, settings)
    said, walking = moving(time, fingerprints, settings), np.interp(time, truth.time, truth.moving) > 0.5
    assert said[walking].mean() > 0.8 and said[~walking].mean() < 0.15

    evening.write(tmp_path / "survey")
    opened = open_survey(tmp_path / "survey", read_site(plan))
    [whole] = recordings.read_recordings(opened, tmp_path, settings)
    monkeypatch.setattr(recordings, "LONG_S", 50)
    [lean] = recordings.read_recordings(opened, tmp_path, settings)
    assert lean.digest == whole.digest and walking.mean() * 0.8 < len(lean.readings) / len(whole.readings) < 0.9


@pytest.mark.parametrize(("name", "settings"), [("813deea.base", []), ("813deea.onnx", ["twins=2", "steps=100"])])
def test_a_base_and_a_model_of_813deea_still_adapt(tmp_path, name, settings):
    for archive in ("den.tar.xz", "den-813deea.tar.xz"):
        with tarfile.open(RELEASED / archive) as opened:
            opened.extraction_filter = getattr(tarfile, "data_filter", None)
            opened.extractall(tmp_path)
    pipeline.adapt(tmp_path / name, tmp_path / "survey", tmp_path / "new.onnx", settings)
    model = load_model(tmp_path / "new.onnx")
    points = open_survey(tmp_path / "survey", model.site).points
    takes = (open_take(tmp_path / "survey" / point, model.site).readings(model.features) for point in points)
    xy = np.array(list(points.values()))
    assert model.site == read_site(tmp_path / "site.toml")
    assert rmse([locate_still(model, take) for take in takes], xy) < 0.8 * np.sqrt(xy.var(0).sum())
