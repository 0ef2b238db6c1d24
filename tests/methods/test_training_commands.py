import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.csi import pcap_header
from edge.errors import InputError
from edge.locate import load_model
from trainer.base import HEADER, read_base, write_base
from trainer.cli import main
from trainer.options import parse_options
from trainer.pipeline import pretrain

SMALL = ["twins=1", "points=40", "epochs=3", "hidden=8", "steps=2", "folds=2"]
SET_SMALL = [f"--set={word}" for word in SMALL]


@pytest.fixture(scope="module")
def base(plan, tmp_path_factory):
    path = tmp_path_factory.mktemp("base") / "room.base"
    pretrain(plan, path, "agml", "rssi", SMALL)
    return path


@pytest.fixture
def survey(surveys):
    return surveys("rssi")[0]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "model.onnx"


def test_fit_is_pretrain_then_adapt_to_the_byte_and_the_seed_matters(trainer, plan, base, survey, out):
    def model(*words):
        status, output, _ = trainer(*words, "--out", out)
        assert (status, output) == (0, "")
        return out.read_bytes()

    adapted = model("adapt", base, survey)
    assert model("fit", plan, survey, "--method", "agml", *SET_SMALL) == adapted
    assert model("fit", plan, survey, "--base", base) == adapted
    assert model("fit", plan, survey, "--method", "agml", *SET_SMALL, "--seed", 1) != adapted


def test_pretrain_repeats_to_the_byte_and_shows_progress(trainer, plan, base, out):
    _, output, bars = trainer("pretrain", plan, "--out", out, "--method", "agml", "--signal", "rssi", *SET_SMALL)
    assert out.read_bytes() == base.read_bytes()
    assert not output and "meta-training: 100%" in bars


def test_the_ablations_of_features_reach_the_model(trainer, plan, surveys, out):
    trainer("fit", plan, surveys("csi")[0], "--out", out, "--method", "KNN", "--set", "paths=1", "--set", "clean=no")
    features = load_model(out).features
    assert (features.paths, features.clean) == (1, False)


def test_only_methods_that_learn_on_twins_do_without_labels(trainer, refused, plan, base, survey, tmp_path, out):
    shutil.copytree(survey / "walk", tmp_path / "survey/walk")
    assert "no labelled take" in refused("fit", plan, tmp_path / "survey", "--out", out, "--method", "mlp")
    assert trainer("adapt", base, tmp_path / "survey", "--out", out)[0] == 0
    assert load_model(out).card.survey["xy"] == []


def test_device_names_the_sender_to_learn(trainer, plan, surveys, out):
    words = "fit", plan, surveys("csi")[0], "--out", out, "--method", "knn", "--device"
    status, _, message = trainer(*words, "02:00:00:00:99:99")
    assert status == 2 and "device" in message and not out.exists()
    assert trainer(*words, "02-00-00-00-00-01")[0] == 0


def test_a_take_that_missed_the_device_is_left_out_with_a_warning(trainer, plan, surveys, tmp_path, out, caplog):
    shutil.copytree(surveys("csi")[0] / "p001", tmp_path / "survey/heard")
    (tmp_path / "survey/missed").mkdir()
    (tmp_path / "survey/missed/west.pcap").write_bytes(pcap_header())
    (tmp_path / "survey/points.csv").write_text("point,x,y\nheard,1,1\nmissed,2,2\n")
    assert trainer("fit", plan, tmp_path / "survey", "--out", out, "--method", "knn")[0] == 0
    assert load_model(out).card.survey["xy"] == [[1, 1]] and "missed" in caplog.text


def test_input_is_checked_before_any_twin_is_traced(refused, plan, survey, tmp_path, out):
    agml = "--method", "agml"  # A progress bar would be a second line.
    assert "does not exist" in refused("fit", plan, survey, "--out", tmp_path / "no/model.onnx", *agml)
    assert "is a folder" in refused("pretrain", plan, "--out", tmp_path, *agml)
    assert "also an input" in refused("fit", plan, survey, "--out", plan, *agml)
    assert "also an input" in refused("fit", plan, survey, "--out", survey / "points.csv", *agml)
    assert "nowhere" in refused("fit", plan, tmp_path / "nowhere", "--out", out, *agml)
    assert "did you mean epochs?" in refused("fit", plan, survey, "--out", out, *agml, "--set", "epoch=3")


def test_a_base_must_suit_the_plan_method_signal_and_options(refused, plan, base, surveys, survey, tmp_path, out):
    moved = tmp_path / "moved.toml"
    moved.write_text(plan.read_text().replace("9.5", "8.5"))
    assert "differs from" in refused("fit", moved, survey, "--out", out, "--base", base)
    assert "pretrained for agml" in refused("fit", plan, survey, "--out", out, "--base", base, "--method", "mlp")
    assert "--signal cir" in refused("adapt", base, surveys("cir")[0], "--out", out)
    assert "hidden=8" in refused("adapt", base, survey, "--out", out, "--set", "hidden=9")
    assert "no base file" in refused("adapt", plan, survey, "--out", out)
    assert not out.exists()


def test_new_zones_need_no_new_base(trainer, plan, base, survey, tmp_path, out):
    zoned = tmp_path / "zoned.toml"
    zoned.write_text(plan.read_text() + 'zone = [{name = "desk", outline = [[0, 0], [2, 0], [2, 2]]}]')
    assert trainer("fit", zoned, survey, "--out", out, "--base", base)[0] == 0
    assert load_model(out).site.zones[0].name == "desk"


def test_a_base_is_plain_npz_that_survives_a_round_trip(base, tmp_path):
    write_base(read_base(base), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == base.read_bytes()
    assert np.load(base, allow_pickle=False)["mean"].shape == (3, 1)


def test_a_newer_base_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr(HEADER, json.dumps({"format": 3}))
    with pytest.raises(InputError, match="upgrade"):
        read_base(tmp_path / "newer")


@given(place=st.integers(0, 10**6), flip=st.integers(1, 255), cut=st.booleans())
def test_a_damaged_base_is_refused_or_reads_the_same(base, tmp_path, place, flip, cut):
    content = bytearray(base.read_bytes())
    place = -1 - place % (len(content) if place % 2 else 2000)  # The archive's directory is at its end.
    content[place] ^= flip
    (tmp_path / "damaged").write_bytes(content[:place] if cut else content)
    try:
        write_base(read_base(tmp_path / "damaged"), tmp_path / "again")
    except InputError as error:
        assert "damaged" in str(error)
    else:
        assert (tmp_path / "again").read_bytes() == base.read_bytes()


def test_the_appendix_is_one_word_and_others_override_it():
    options = parse_options("agml", ["Inner-Rate = 1e-3", "appendix=true"])
    assert (options["epochs"], options["inner_rate"], options["outer_rate"]) == (10_000, 1e-3, 1e-3)
    assert parse_options("cnn", ["appendix=true"])["steps"] == 10_000
    assert parse_options("cnn", ["appendix=false"]) == {}


@pytest.mark.parametrize("word", ["steps", "steps=1.5", "steps=-1", "rate=nan", "rate=inf", "align=maybe", "paths=99"])
def test_a_bad_option_is_named(word):
    with pytest.raises(InputError, match=f"--set {word}: "):
        parse_options("agml", [word])


def test_without_the_train_extra_there_is_one_message(plan, survey, out):
    program = "import sys; sys.modules['torch'] = None; from trainer.cli import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", program, "fit", plan, survey, "--out", out], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "[train]" in done.stderr


def test_the_help_of_adapt_promises_no_time(capsys):
    with pytest.raises(SystemExit):
        main(["adapt", "--help"])
    assert "second half" in (text := " ".join(capsys.readouterr().out.split())) and "in seconds" not in text
