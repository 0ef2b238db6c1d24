"""Fitting from the page: in another process, or elsewhere; and no kill at any moment costs a model."""

import io
import os
import shutil
import sys
import zipfile
from contextlib import chdir
from pathlib import Path

import onnx
import pytest

from edge.csi import assemble_frames, read_capture
from edge.locate import load_model
from edge.locate.model.integrity import with_checksum
from edge.site.takes.folders import SIMULATED
from edge.web.work.modelfiles import ModelFiles
from tests.support.crashes import crashes
from tests.support.flat import PATIENT_S, PHONE_FLAG, Recorder
from tests.support.live import Feeder
from tests.support.waiting import Process, free_port, wait_for
from tests.support.web import Client, serving
from trainer.cli import main as trainer

QUICK = ("--method", "wknn", "--set", "neighbours=1")


@pytest.fixture
def home(tmp_path, flat):
    """The flat's folder, with its survey and a model."""
    shutil.copytree(flat.survey, tmp_path / "home" / "survey")
    shutil.copy(flat.site_path, tmp_path / "home" / "site.toml")
    shutil.copy(flat.model, tmp_path / "home" / "model.onnx")
    return tmp_path / "home"


def ended(client):
    return client.get("live", lambda live: live["fit"]["state"] != "running")["fit"]


def in_use(client, identity):
    client.get("health", lambda health: health.get("model") == identity)


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for path in lists for child in path.read_text().split()]


def test_a_fit_runs_beside_the_fixes_and_can_be_cancelled_or_undone(home, flat):
    first, seen = load_model(flat.model).identity, Recorder()
    with serving(home / "site.toml", seen, fit_options=QUICK) as client, Feeder(client.hub.address, flat.steps):
        assert "no previous model" in client.ask("POST", "/api/model/restore").error
        assert client.ask("POST", "/api/fit").status == 200
        for method, route in [("POST", "/api/fit"), ("DELETE", "/api/takes/p001"), ("POST", "/api/model/restore")]:
            assert "a fit is running" in client.ask(method, route).error
        client.ask("DELETE", "/api/fit")
        assert ended(client)["state"] == "cancelled"
        assert [path.name for path in home.glob("*.onnx")] == ["model.onnx"]

        client.ask("POST", "/api/fit")
        seen.fix()
        assert client.get("live")["fit"]["state"] == "running"
        assert ended(client)["state"] == "done"
        second = load_model(home / "model.onnx").identity
        assert second != first
        in_use(client, second)
        for identity in (first, second):
            assert client.ask("POST", "/api/model/restore").status == 200
            in_use(client, identity)


def test_a_fit_that_fails_says_why_and_leaves_the_model(home, flat):
    with serving(home / "site.toml", fit_options=("--set", "colour=red")) as client:
        client.ask("POST", "/api/fit")
        assert ended(client)["state"] == "failed" and "colour" in ended(client)["problem"]
    assert (home / "model.onnx").read_bytes() == flat.model.read_bytes()


def test_simulated_takes_are_not_fitted_with_real_ones(home):
    (home / "survey" / "p001" / SIMULATED).unlink()
    with serving(home / "site.toml") as client:
        assert "simulated takes among the real ones" in client.ask("POST", "/api/fit").error


def test_a_hub_killed_during_a_walk_keeps_it_with_its_taps(home, flat):
    web, address = f"127.0.0.1:{free_port()}", f"tcp://127.0.0.1:{free_port()}"
    (home / "hub.toml").write_text(f'web = "{web}"\nlisten = "{address}"\ninsecure = true\nmax_age_s = {PATIENT_S}')
    client, words = Client(None, f"http://{web}/"), [sys.executable, "-m", "edge", "hub", home, PHONE_FLAG]
    with Process(words, home.with_name("hub.log")) as hub, Feeder(address, flat.steps):
        hub.logged("listening for agents")
        client.ask("POST", "/api/recording", {"device": "phone"})
        client.ask("PUT", "/api/recording/marks", {"marks": [{"elapsed": 0, "xy": [1, 2]}]})
        heard = client.get("live", lambda live: min(live["recording"]["frames"].values()) > 5)["recording"]["frames"]
        hub.kill()
        hub.start()
        hub.logged("listening for agents")
        assert client.get("setup")["takes"][-1]["marks"] == [{"xy": [1, 2], "floor": ""}]
    for router, frames in heard.items():
        assert len(assemble_frames(read_capture(home / "survey" / "walk1" / f"{router}.pcap"))) >= frames


def test_a_killed_hub_takes_its_fit_with_it_and_keeps_its_model(home, flat):
    web = f"127.0.0.1:{free_port()}"
    words = [sys.executable, "-m", "edge", "hub", home, "--web", web, "--listen", "tcp://127.0.0.1:0"]
    with Process(words, home.with_name("hub.log")) as hub:
        hub.logged("listening for agents")
        client = Client(None, f"http://{web}/")
        client.ask("POST", "/api/fit")
        client.get("live", lambda live: live["fit"]["stage"])
        [fit] = children(hub.process.pid)
        hub.kill()
        wait_for(lambda: not os.path.exists(f"/proc/{fit}/exe"), "the fit to end")
    assert [path.read_bytes() for path in home.glob("*.onnx")] == [flat.model.read_bytes()]


@pytest.mark.parametrize("change", ["commit", "restore"])
def test_a_kill_at_any_step_of_changing_the_model_keeps_both(home, flat, change):
    models, old, other = ModelFiles(home / "model.onnx"), flat.model.read_bytes(), flat.model_renamed("west", "sofa")
    (models.next if change == "commit" else models.previous).write_bytes(other)
    with crashes(home) as copies:
        getattr(models, change)()
    assert len(copies) >= 3
    for copy in copies:
        (found := ModelFiles(copy / "model.onnx")).commit()
        assert {found.path.read_bytes(), found.previous.read_bytes()} == {old, other}
    assert found.path.read_bytes() == other


def test_without_the_trainer_the_survey_goes_out_and_a_model_comes_back(home, tmp_path, monkeypatch):
    monkeypatch.setattr("edge.web.work.jobs._TRAINER_NEEDS", ("a_package_that_is_not_installed",))
    (home / "model.onnx").unlink()
    with serving(home / "site.toml") as client:
        assert not client.get("setup")["trainer"]
        assert "without the trainer" in client.ask("POST", "/api/fit").error
        zipfile.ZipFile(io.BytesIO(client.ask("GET", "/api/survey.zip").body)).extractall(tmp_path / "laptop")
        with chdir(tmp_path / "laptop"):
            assert trainer(["fit", "site.toml", "survey", "--out", "model.onnx", *QUICK]) == 0
        assert client.ask("PUT", "/api/model", (tmp_path / "laptop" / "model.onnx").read_bytes()).status == 200
        in_use(client, load_model(tmp_path / "laptop" / "model.onnx").identity)


def test_an_upload_that_is_no_sound_model_of_this_site_changes_nothing(home, flat, monkeypatch):
    sound, network = flat.model.read_bytes(), onnx.load(flat.model)
    network.metadata_props.pop()
    outside = network.graph.initializer.add(name="notes", data_type=2, dims=[4], data_location="EXTERNAL")
    outside.external_data.add(key="location", value="site.toml")
    uploads = {
        "the uploaded file": b"not a model",
        "fails its checksum": sound.replace(b'"yaw": 30', b'"yaw": 31'),
        "refers to other files": with_checksum(network.SerializeToString()),
        "a model of 'shed'": flat.model_edited(flat.model, ("flat", "shed"), ([8.0, 5.0], [8.0, 5.01])),
    }
    with serving(home / "site.toml") as client:
        for complaint, content in uploads.items():
            assert complaint in client.ask("PUT", "/api/model", content).error
        monkeypatch.setattr("edge.web.routes.fit.LARGEST_BYTES", 1000)
        assert client.ask("PUT", "/api/model", bytes(1001)).status == 413
    assert [path.read_bytes() for path in home.glob("*.onnx")] == [sound]


def test_the_page_and_the_health_report_agree_on_when_a_fit_is_due(home):
    with serving(home / "site.toml") as client:
        for kind, key, value, due in [("zone", "name", "sofa", False), ("router", "yaw", 100, True)]:
            setup = client.get("setup", lambda setup: setup["model"])
            setup["site"][kind][0][key] = value
            client.ask("PUT", "/api/site", {"site": setup["site"], "version": setup["site_version"]})
            model = client.get("setup", lambda it: it["model"]["site"]["zone"][0]["name"] == "sofa")["model"]
            assert model["outdated"] == due
            client.get("live", lambda live: bool(live["fit_due"]) == due)  # noqa: B023
            assert ("fit_due" in [problem["code"] for problem in client.get("health")["problems"]]) == due
