"""The hub as a real process, with real agents and Mosquitto, any of which may die, hang or start late."""

import csv
import io
import os
import signal
import socket
import time

import numpy as np
import pytest

from edge.cli import main as csiloc
from tests.support.broker import Subscriber
from tests.support.flat import PATIENT_S, PHONE_FLAG, codes
from tests.support.live import Feeder, HubProcess, agents, write_take
from tests.support.waiting import wait_for

POSITION, STATUS = "csiloc/flat/device/phone/position", "csiloc/flat/status"


def test_a_walk_through_agents_hub_and_mosquitto_agrees_with_locate(flat, broker, tmp_path, capsys):
    assert csiloc(["locate", str(flat.default_model), str(flat.walk)]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    expected = np.array([[float(row[key]) for key in ("time", "x", "y", "var_x")] for row in rows])
    settings = f"max_age_s = {PATIENT_S}"
    with (
        Subscriber(broker.port) as subscriber,
        HubProcess(tmp_path, flat.default_model, "--mqtt", broker.url, PHONE_FLAG, settings=settings) as hub,
    ):
        subscriber.wait(STATUS)
        with agents(tmp_path, flat.walk, hub.address) as (processes, played_at):
            assert [agent.process.wait(60) for agent in processes.values()] == [0, 0, 0]
        hub.health(lambda health: health["blind"])
        with open(f"/proc/{hub.process.pid}/maps") as maps:
            assert "torch" not in maps.read()
        assert hub.stop() == 0

    published = [said.json for said in subscriber.on(POSITION)]
    live = np.array([[position[key] for key in ("time", "x", "y", "var_x")] for position in published])
    assert list(published[0]) == [
        "device",
        "time",
        "x",
        "y",
        "var_x",
        "cov_xy",
        "var_y",
        "zone",
        "floor",
        "inside",
        "routers",
        "vx",
        "vy",
        "moving",
    ]
    assert {said.qos for said in subscriber.on(POSITION)} == {0}
    assert {said.topic.split("/")[3] for said in subscriber.on("csiloc/flat/device/#")} == {"phone"}  # No bystander.
    assert len(live) == pytest.approx(len(expected), rel=0.2)
    assert (np.diff(live[:, 0]) > 0).all()
    nearest = np.abs(live[:, :1] - played_at(expected[:, 0])).argmin(axis=1)
    assert np.median(np.abs(live[:, 0] - played_at(expected[nearest, 0]))) < 0.03
    assert np.median(np.hypot(*(live[:, 1:3] - expected[nearest, 1:3]).T)) < 0.05
    assert np.ptp(expected[:, 1:3], axis=0).max() > 0.5  # Standing still would not agree.
    assert np.mean([position["zone"] == rows[k]["zone"] for position, k in zip(published, nearest, strict=True)]) > 0.8


def test_positions_resume_and_are_fresh_after_the_hub_hangs_or_dies(flat, broker, tmp_path):
    with (
        Subscriber(broker.port) as subscriber,
        HubProcess(tmp_path, flat.model, "--mqtt", broker.url, PHONE_FLAG, settings="away_after_s = 2") as hub,
        Feeder(hub.address, flat.steps),
    ):
        subscriber.wait(POSITION)
        hub.hang()
        hung_at = time.time()
        time.sleep(3)  # Longer than max_age_s and away_after_s.
        resumed_at = time.time()
        hub.resume()
        subscriber.wait(POSITION, lambda said: said.json["time"] > resumed_at)
        assert hub.health(lambda health: health["dropped"]["late"])
        assert not [said for said in subscriber.on(POSITION) if hung_at + 0.2 < said.json["time"] < resumed_at - 1]

        hub.kill()
        subscriber.wait(STATUS, lambda said: said.text == "offline")  # The will.
        started_at = time.time()
        hub.start()
        assert subscriber.wait(POSITION, since=started_at).json["time"] > started_at
        assert subscriber.texts(STATUS) == ["online", "offline", "online"]
        assert set(subscriber.texts("csiloc/flat/device/phone/presence")) == {"home"}


def test_an_agent_may_start_first_hang_die_and_come_back(flat, tmp_path):
    with HubProcess(tmp_path, flat.model, PHONE_FLAG, settings=f"max_age_s = {PATIENT_S}") as hub:
        hub.kill()
        take = write_take(tmp_path / "take", flat.steps, 90)
        with agents(tmp_path, take, hub.address, lead_s=0.1, on_time=False) as (processes, _):

            def printed(routers):
                start = len(hub.log)
                wait_for(lambda: f'"routers": {routers}' in hub.log[start:], lambda: f"{routers} in {hub.log[-999:]}")

            hub.start()
            printed('["a", "b", "c"]')
            processes["a"].hang()
            processes["b"].kill()
            printed('["c"]')
            processes["a"].resume()
            processes["b"].start()
            printed('["a", "b", "c"]')
            hub.logged("router b: has restarted")
            assert "router a: has restarted" not in hub.log


def test_systemd_is_fed_sighup_reloads_and_sigterm_ends_it_cleanly(flat, broker, tmp_path):
    model = tmp_path / "model.onnx"
    model.write_bytes(flat.model.read_bytes())
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, Subscriber(broker.port) as subscriber:
        systemd.bind(f"\0csiloc-test-{os.getpid()}")
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@csiloc-test-{os.getpid()}"}
        with HubProcess(tmp_path, model, "--mqtt", broker.url, PHONE_FLAG, env=environment) as hub:
            assert {b"READY=1", b"WATCHDOG=1"} <= set(systemd.recv(999).split())
            model.write_bytes(b"not a model")
            hub.process.send_signal(signal.SIGHUP)
            assert hub.health(lambda health: "model_refused" in codes(health))["model"]
            assert b"WATCHDOG=1" in systemd.recv(999)
            subscriber.wait(STATUS)
            assert hub.stop() == 0
            assert "Traceback" not in hub.log
        wait_for(lambda: systemd.recv(999) == b"STOPPING=1")
    with Subscriber(broker.port, STATUS) as later:
        assert later.wait(STATUS)[1:3] == ("offline", True)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--listen", "tcp://0.0.0.0:0"], "--insecure"),
        (["--listen", "udp://here"], "--listen: 'udp://here' is not an address"),
        (["--device", "phone"], "--device: 'phone' is not NAME=MAC"),
        (["--device", "a/b=02:00:00:00:00:01"], "goes into topics"),
        (["--device", "a=02:00:00:00:00:01", "--device", "b=02-00-00-00-00-01"], "have the same MAC"),
        (["--mqtt", "http://127.0.0.1:1"], "--mqtt: is not a broker's address"),
        (["--mqtt", "mqtt://hub:sesame@127.0.0.1:1"], "password_file"),
        (["--rate", "nan"], "--rate: 'nan' is out of range"),
        (["--config", "nowhere.toml"], "nowhere.toml: cannot be read"),
    ],
)
def test_bad_flags_get_one_message(flat, capsys, monkeypatch, words, said):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    assert csiloc(["hub", str(flat.model), "--listen", "tcp://127.0.0.1:0", *words]) == 2
    error = capsys.readouterr().err
    assert said in error
    assert "sesame" not in error
