"""What users stored with release 554913d still opens, and its models still locate.

That release made all of `den.tar.xz` from its `site.toml`: the survey by `trainer simulate --labels 3 --walk 3`, the
base by `trainer pretrain --set twins=2 --set steps=10`, the models by `adapt` and `fit --method wknn`, the tables by
`csiloc locate`, and `site.json` by `site_to_dict`. It made `paper.tar.xz` from the same site and survey: bases by
`pretrain --method`, with `--set hidden=8 --set twins=1 --set points=100 --set epochs=150`, and models by
`adapt --set steps=0`.
"""

import csv
import io
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from edge.cli import main as csiloc
from edge.csi import FeatureSettings
from edge.csi.antennas import OLD_STARTER_ANTENNAS
from edge.locate import Localizer, load_model, locate_still
from edge.site import open_survey, open_take, read_site, site_to_dict
from tests.support.studio import follow, rmse
from trainer.base import read_base
from trainer.cli import main as trainer

POINTS = {"p001": (0.8, 0.2), "p002": (2.83, 0.35), "p003": (2.69, 1.22)}


@pytest.fixture(scope="module")
def den(tmp_path_factory):
    folder = tmp_path_factory.mktemp("den")
    for name in ("den.tar.xz", "paper.tar.xz"):
        with tarfile.open(Path(__file__).with_name(name)) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)
    return folder


def test_the_site_opens_with_the_antennas_that_it_states_and_no_others(den):
    site = read_site(den / "site.toml")
    assert site_to_dict(site) == json.loads((den / "site.json").read_text())
    assert [router.antennas for router in site.routers] == [OLD_STARTER_ANTENNAS, None]
    assert read_base(den / "den.base").site == load_model(den / "den.onnx").site == site


def test_the_survey_opens_whole(den, caplog):
    survey = open_survey(den / "survey", read_site(den / "site.toml"))
    assert survey.points == POINTS
    assert [len(take.readings(FeatureSettings(bandwidth=20))) for take in survey.takes] == [40, 39, 37, 60]
    assert not caplog.records


def located(den, capsys, model, kind):
    """Pairs of rows: today's, and that release's."""
    takes = ["--still", *(den / "survey" / name for name in POINTS)] if kind == "still" else [den / "survey/walk"]
    assert csiloc(["locate", *map(str, (den / f"{model}.onnx", *takes))]) == 0
    texts = capsys.readouterr().out, (den / f"{model}-{kind}.csv").read_text()
    return list(zip(*(csv.DictReader(io.StringIO(text)) for text in texts), strict=True))


@pytest.mark.parametrize("model", ["den", "wknn"])
def test_models_locate_a_still_device_as_they_did(den, capsys, model):
    for now, then in located(den, capsys, model, "still"):
        for column, value in then.items():
            if column in ("take", "device", "time", "zone"):
                assert now[column] == value
            else:  # Another processor may round the last digit the other way.
                assert float(now[column]) == pytest.approx(float(value), abs=0.0011)


@pytest.mark.parametrize("model", ["den", "wknn"])
def test_models_follow_a_walk_within_the_ellipses_that_they_gave(den, capsys, model):
    for now, then in located(den, capsys, model, "walk"):
        assert [now[column] for column in ("take", "device", "time")] == [then["take"], then["device"], then["time"]]
        for axis in "xy":
            assert abs(float(now[axis]) - float(then[axis])) < 1.5 * float(then[f"var_{axis}"]) ** 0.5


@pytest.mark.parametrize("method", ["agml", "metaloc"])
def test_a_base_of_the_papers_methods_gives_the_model_that_it_gave(den, tmp_path, method):
    adapt = ["adapt", *map(str, (den / f"{method}.base", den / "survey", "--out", tmp_path / "new.onnx"))]
    assert trainer([*adapt, "--set", "steps=0"]) == 0
    now, then = load_model(tmp_path / "new.onnx"), load_model(den / f"{method}.onnx")
    for name in POINTS:
        fixes = [
            locate_still(model, open_take(den / "survey" / name, now.site).readings(now.features))
            for model in (now, then)
        ]
        assert (fixes[0].x, fixes[0].y) == pytest.approx((fixes[1].x, fixes[1].y), abs=0.01)
    assert trainer([*adapt, "--set", "steps=5"]) == 0


def test_a_program_can_still_tell_the_localizer_of_a_reboot_by_the_old_name(den):
    localizer = Localizer(model := load_model(den / "den.onnx"))
    localizer.doubt(model.site.router_names[0])
    assert localizer.stale_routers() == model.site.router_names[:1]


def test_the_base_still_adapts(den, tmp_path):
    assert trainer(["adapt", *map(str, (den / "den.base", den / "survey", "--out", tmp_path / "new.onnx"))]) == 0
    model = load_model(tmp_path / "new.onnx")
    takes = (open_take(den / "survey" / name, model.site).readings(model.features) for name in POINTS)
    xy = np.array(list(POINTS.values()))
    assert rmse([locate_still(model, take) for take in takes], xy) < 0.8 * np.sqrt(xy.var(0).sum())


def test_a_model_of_813deea_runs_under_the_tracker(den):
    with tarfile.open(Path(__file__).with_name("den-813deea.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(den / "later")
    (path,) = (den / "later").glob("*.onnx")
    model, xy = load_model(path), np.array(list(POINTS.values()))
    takes = [open_take(den / "survey" / name, model.site).readings(model.features) for name in POINTS]
    ends = [follow(Localizer(model), readings)[-1] for readings in takes]
    assert rmse(ends, xy) < rmse([locate_still(model, readings) for readings in takes], xy) + 0.1
    assert max(fix.moving for fix in ends) < 0.2
    walk = open_take(den / "survey/walk", model.site).readings(model.features)
    assert max(fix.moving for fix in follow(Localizer(model), walk)) > 0.9
