"""`csiloc locate`, and the model file that it reads."""

import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import onnx
import onnxruntime
import pytest

from edge.cli import main
from edge.locate import load_model
from edge.site import open_survey

HEADER = "take,device,time,x,y,var_x,cov_xy,var_y,zone,floor,inside,vx,vy,moving\n"


@pytest.fixture
def locate(capsys):
    def run(*words):
        capsys.readouterr()
        return main(["locate", *map(str, words)]), *capsys.readouterr()

    return run


def rows(output):
    assert output.startswith(HEADER)
    return list(csv.DictReader(output.splitlines()))


def test_still_gives_one_row_a_take_near_its_label(flat, locate):
    points = open_survey(flat.survey, flat.site).points
    status, output, _ = locate(flat.default_model, "--still", *(flat.survey / name for name in points))
    assert status == 0
    assert [row["take"] for row in rows(output)] == list(points)
    found = np.array([[row["x"], row["y"]] for row in rows(output)], float)
    assert np.median(np.linalg.norm(found - list(points.values()), axis=1)) < 0.5
    assert all(
        row["zone"] == ("west" if x < 4 else "east")
        for row, (x, _) in zip(rows(output), found, strict=True)
        if abs(x - 4) > 0.5
    )


def test_a_walk_gives_rows_in_order_at_the_rate_asked_for(flat, locate):
    for rate, count in ((10, 40), (2, 8)):
        times = [float(row["time"]) for row in rows(locate(flat.default_model, flat.walk, "--rate", rate)[1])]
        assert times == sorted(times)
        assert len(times) == pytest.approx(count, abs=1)


def test_a_name_that_is_a_formula_stays_text(flat, locate, tmp_path):
    take = shutil.copytree(flat.survey / "p001", tmp_path / "=1+1")
    assert rows(locate(flat.model, "--still", take)[1])[0]["take"] == "'=1+1"


def test_a_name_that_the_locale_lacks_is_escaped(flat, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    take = shutil.copytree(flat.survey / "p001", tmp_path / "café")
    output = subprocess.check_output([sys.executable, "-m", "edge", "locate", flat.model, "--still", take], text=True)
    assert rows(output)[0]["take"] == "caf\\xe9"


def test_a_device_that_nobody_heard_has_no_row(flat, locate, caplog):
    status, output, message = locate(flat.model, "--still", flat.walk, "--device", "02:00:00:00:00:99")
    assert (status, output) == (0, HEADER)
    assert "02:00:00:00:00:99" in message + caplog.text


def test_bad_input_gets_one_message_and_no_rows(flat, locate, tmp_path):
    (tmp_path / "rssi").mkdir()
    (tmp_path / "rssi" / "rssi.csv").write_text("time,router,rssi\n1,a,-50\n")
    (tmp_path / "newer.onnx").write_bytes(with_metadata(flat.model, {"csiloc.format": "99"}))
    (tmp_path / "foreign.onnx").write_bytes(with_metadata(flat.model, None))
    for words, said in (
        ((flat.model, flat.walk, tmp_path / "rssi"), "holds rssi"),
        ((flat.model, flat.walk, tmp_path / "absent"), "absent"),
        ((flat.model, flat.walk, "--rate", "nan"), "--rate"),
        ((flat.site_path, flat.walk), "no model file"),
        ((tmp_path / "absent.onnx", flat.walk), "no such model"),
        ((tmp_path / "newer.onnx", flat.walk), "upgrade csiloc"),
        ((tmp_path / "foreign.onnx", flat.walk), "no csiloc model"),
    ):
        status, output, message = locate(*words)
        assert (status, output, message.count("\n")) == (2, "", 1)
        assert said in message


def with_metadata(path, changes):
    network = onnx.load(path)
    entries = {entry.key: entry.value for entry in network.metadata_props}
    onnx.helper.set_model_props(network, entries | changes if changes else {})
    return network.SerializeToString()


def test_the_model_is_one_file_that_stock_onnx_runtime_runs(flat):
    session = onnxruntime.InferenceSession(flat.default_model)
    card = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
    assert card["csiloc.format"] == 3
    assert {f"csiloc.{name}" for name in ("site", "features", "alignment", "calibration", "validation")} < set(card)
    model = load_model(flat.default_model)
    assert session.run(["scores"], model.card.example_inputs(3))[0].shape == (3, model.card.places)
