"""A candidate must win; earlier models are kept with their dates; and the hub adapts by itself only when it should."""

import os
import shutil
import socket
import time

import pytest

from edge.bin import LIMITS
from edge.hub.config.settings import Settings
from edge.hub.health.report import blank_report
from edge.locate import load_model
from edge.web.work import adapting
from edge.web.work.adapting import AutoAdapter
from edge.web.work.modelfiles import ModelFiles
from tests.support.crashes import crashes
from tests.support.flat import codes, running_hub
from tests.support.hub.verdicts import Trainer
from tests.support.waiting import wait_for
from tests.support.web import serving


@pytest.fixture
def home(tmp_path, flat):
    shutil.copytree(flat.walk, tmp_path / "home" / "survey" / "walk")
    shutil.copy(flat.site_path, tmp_path / "home" / "site.toml")
    shutil.copy(flat.model, tmp_path / "home" / "model.onnx")
    return tmp_path / "home"


@pytest.fixture
def elsewhere(flat):
    """A model of another building, which has the flat's name."""
    moved = [([0.4, 0.4, 2.0], [2.4, 2.4, 2.0]), ([7.6, 0.4, 2.0], [5.6, 2.4, 2.0])]
    return flat.model_edited(flat.model, ([8.0, 5.0], [8.0, 6.0]), *moved)


def in_use(client):
    identity = load_model(client.hub.path.with_name("model.onnx")).identity
    client.get("health", lambda health: health["model"] == identity)
    return client.hub.path.with_name("model.onnx").read_bytes()


def fit(client):
    assert client.ask("POST", "/api/fit").status == 200
    client.get("live", lambda live: live["fit"]["state"] == "done")
    return client.get("setup")["models"]


def test_a_worse_candidate_waits_for_the_operator_also_across_a_restart(home, flat, monkeypatch):
    trainer = Trainer(monkeypatch, flat, "worse")
    with serving(home / "site.toml") as client:
        assert fit(client)["report"]["comparison"]["verdict"] == "worse"
        assert trainer.words[0] == "renew" and trainer.option("--model") == home / "model.onnx"
    with serving(home / "site.toml") as client:
        models = client.get("setup")["models"]
        assert in_use(client) == flat.model.read_bytes() and models["report"]["comparison"]["rows"]
        client.ask("DELETE", "/api/model/candidate")
        assert client.get("setup")["models"]["candidate"] is None
        assert client.ask("POST", "/api/model/restore", models["candidate"]).status == 200
        assert in_use(client) == trainer.made[0]


def test_an_upload_is_compared_and_used_only_if_it_does_not_lose(home, flat, monkeypatch):
    trainer = Trainer(monkeypatch, flat, "worse")
    with serving(home / "site.toml") as client:
        for trainer.verdict, route, used in [("worse", "", 0), ("unknown", "?hold", 0), ("unknown", "", 1)]:
            upload = flat.model_renamed("west", f"room {route}{used}")
            assert client.ask("PUT", f"/api/model{route}", upload).status == 200
            client.get("live", lambda live: live["fit"]["state"] == "done")
            assert trainer.words[0] == "compare" and in_use(client) == [flat.model.read_bytes(), upload][used]


def test_the_last_few_models_keep_their_dates_and_bringing_one_back_twice_is_once(home, flat, monkeypatch):
    monkeypatch.setitem(LIMITS, "model", (2, 1 << 30))
    trainer = Trainer(monkeypatch, flat, "better")
    with serving(home / "site.toml") as client:
        for day in range(4):
            os.utime(home / "model.onnx", (day, day))
            earlier = fit(client)["earlier"]
        assert [model["time"] for model in earlier] == [3, 2, 1]
        for _ in range(2):
            assert client.ask("POST", "/api/model/restore", earlier[2]).status == 200
            assert in_use(client) == trainer.made[0]
        models = client.get("setup")["models"]
        assert models["present"]["time"] == 1 and [model["time"] for model in models["earlier"]][1:] == [3, 2]


def test_a_kill_at_any_step_of_adopting_a_candidate_loses_no_model(home, flat):
    models, names = ModelFiles(home / "model.onnx"), ("previous", "candidate")
    for name in names:
        getattr(models, name).write_bytes(flat.model_renamed("west", name))
    known = {path.read_bytes() for path in home.glob("*.onnx")}
    with crashes(home) as copies:
        models.judge({}, adopt=True)
    for copy in copies:
        ModelFiles(copy / "model.onnx").commit()
        assert {path.read_bytes() for path in [*copy.glob("[!.]*.onnx"), *copy.glob(".bin/model-*/*.onnx")]} == known


def test_another_buildings_model_of_the_same_name_goes_live_by_no_way(home, flat, elsewhere):
    with serving(home / "site.toml") as client:
        assert "another building that is also called 'flat'" in client.ask("PUT", "/api/model", elsewhere).error
        (home / "model.onnx").write_bytes(elsewhere)
        health = client.get("health", lambda health: "model_refused" in codes(health))
        assert health["model"] == load_model(flat.model).identity
    with running_hub(home / "site.toml") as (_, seen):
        assert seen.health(lambda health: "model_refused" in codes(health))["model"] is None


@pytest.mark.parametrize("given", ["site.toml", "model.onnx"])
def test_the_previous_model_stands_in_for_a_damaged_one_and_is_not_replaced_by_it(home, flat, monkeypatch, given):
    trainer = Trainer(monkeypatch, flat, "better")
    shutil.copy(flat.model, home / "model.previous.onnx")
    (home / "model.onnx").write_bytes(flat.model.read_bytes()[:-99])
    with serving(home / given) as client:
        health = client.get("health", lambda health: "model_refused" in codes(health))
        assert health["model"] == load_model(flat.model).identity
        fit(client)
        assert trainer.option("--model").read_bytes() == flat.model.read_bytes()
        client.get("health", lambda health: "model_refused" not in codes(health))


def test_stalled_downloads_and_uploads_hold_nothing_up(home, flat):
    (home / "survey" / "walk" / "notes.txt").write_bytes(os.urandom(8 << 20))
    with serving(home / "site.toml") as client:
        head = f"HTTP/1.1\r\nHost: 127.0.0.1:{client.port}\r\nOrigin: {client.url[:-1]}\r\n"
        requests = [f"GET /api/survey.zip {head}\r\n"] * 8 + [f"PUT /api/model {head}Content-Length: 999\r\n\r\nsome"]
        stalled = [socket.socket() for _ in requests]
        for connection, request in zip(stalled, requests, strict=True):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            connection.connect(("127.0.0.1", client.port))
            connection.sendall(request.encode())
        wait_for(lambda: list(home.glob(".model.upload*")))
        assert "the uploaded file" in client.ask("PUT", "/api/model", b"no model").error
        wait_for(lambda: not list(home.glob(".model.upload*")))
        for connection in stalled:
            connection.close()


@pytest.mark.parametrize(("verdict", "adopted"), [("better", True), ("same", False), ("unknown", False)])
def test_at_night_the_hub_adapts_by_itself_and_uses_only_a_better_model(home, flat, monkeypatch, verdict, adopted):
    trainer = Trainer(monkeypatch, flat, verdict)
    monkeypatch.setattr(adapting, "NIGHT_HOURS", range(24))
    os.utime(home / "survey" / "walk", (time.time() + 1,) * 2)
    with serving(home / "site.toml") as client:
        client.get("health", lambda health: health["model"])
        assert client.get("live")["fit"] is None
        assert client.ask("PUT", "/api/daily", {"auto_adapt": True}).status == 200
        assert (
            client.get("live", lambda live: live["fit"] and live["fit"]["state"] == "done")["fit"]["cause"] == "night"
        )
        assert in_use(client) == (trainer.made[0] if adopted else flat.model.read_bytes())
        assert not client.get("setup")["learning"]["daily_use"]


def test_nightly_candidates_do_not_push_the_earlier_models_out(home, flat):
    models = ModelFiles(home / "model.onnx")
    for number, cause in enumerate(["", "night", "drift", "night"]):
        models.draft.write_bytes(flat.model_renamed("west", f"room {number}"))
        models.offer(models.draft)
        models.judge({"cause": cause}, adopt=False)
    assert [item.read("model.onnx") for item in models.bin.items()] == [flat.model_renamed("west", "room 0")]


def test_a_fit_that_the_hub_began_gives_way_to_the_operator(home, flat, monkeypatch):
    Trainer(monkeypatch, flat, None)
    monkeypatch.setattr(adapting, "NIGHT_HOURS", range(24))
    os.utime(home / "survey" / "walk", (time.time() + 1,) * 2)
    with serving(home / "site.toml", auto_adapt=True) as client:
        client.get("live", lambda live: live["fit"])
        assert client.ask("POST", "/api/recording", {"device": "phone"}).status == 200
        assert client.get("live")["fit"]["state"] == "cancelled"


def test_it_adapts_on_drift_or_at_night_with_enough_that_is_new_and_then_rests(monkeypatch):
    monkeypatch.setattr(adapting, "LOOK_S", 0)
    takes, started, noon = [], [], time.mktime((2026, 1, 5, 12, 0, 0, 0, 0, -1))
    adapter = AutoAdapter(lambda since: [it for it in takes if it["time"] > since], started.append)
    adapter.on_settings(Settings(auto_adapt=True))

    def at(hours, *problems, new_s=0):
        takes.append({"time": noon + 3600 * hours, "seconds": new_s})
        listed = [{"code": code, "message": code} for code in problems]
        adapter.on_health(blank_report() | {"time": noon + 3600 * hours, "model": "m", "problems": listed})
        wait_for(lambda: not adapter._looking.is_alive())
        return started.pop() if started else None

    assert [at(0, new_s=30), at(0.1, "drift"), at(0.2, new_s=30)] == [None] * 3
    assert [at(0.3, "drift", "fit_due"), at(0.4, "drift"), at(0.5, "drift", new_s=99)] == [None, "drift", None]
    assert [at(14.5), at(15.5), at(16, new_s=99), at(39.5), at(63.5)] == [None, "night", None, "night", None]
