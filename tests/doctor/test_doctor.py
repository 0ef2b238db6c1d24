"""The doctor on a chain that works, and with each link broken. Every address is the test's own, on loopback."""

import logging
import shutil
import socket
import subprocess

import pytest
import zmq

from edge.cli import main
from edge.csi.channels import chanspec
from edge.doctor import FAIL, WARN, Finding
from edge.doctor.verdicts import judge
from edge.hub.config.settings import Address, Mqtt, Settings
from edge.hub.health.report import blank_report
from edge.hub.outputs.metrics import Metrics
from edge.hub.sources.nexmon.keys import add_key, router_secret
from edge.site import Site
from tests.support.broker import Mosquitto, Subscriber
from tests.support.flat import PATIENT_S, PHONE_FLAG, codes, running_hub
from tests.support.house import HOUSE_TOML
from tests.support.live import Feeder
from tests.support.tools import need
from tests.support.waiting import DEADLINE_S, free_port
from tests.support.web import serving


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def doctor(capsys, caplog, monkeypatch, tmp_path, address):
    """Returns the exit status, and a function that gives a subject's lines as one text.

    It listens for longer and longer until it has heard enough to print every text of `until`.
    """
    monkeypatch.setattr("edge.hub.daemon.TICK_S", 0.05)
    caplog.set_level(logging.NOTSET, "edge.hub.health.problems")  # So that the level that the command sets is undone.

    def run(path, *flags, seconds=0.01, settings="", until=()):
        (tmp_path / "hub.toml").write_text(f"max_age_s = {PATIENT_S}\n{settings}")
        words = ["doctor", path, "--config", tmp_path / "hub.toml", "--listen", address, "--seconds", seconds, *flags]
        status = main([str(word) for word in words])
        lines = (output := capsys.readouterr().out).splitlines()
        if not all(text in output for text in until):
            assert seconds < DEADLINE_S / 2, output
            return run(path, *flags, seconds=2 * seconds, settings=settings, until=until)
        assert all(line.startswith("ok") or "; " in line for line in lines), "a failure came without its remedy"
        return status, lambda subject: "\n".join(line for line in lines if line[6:].startswith(f"{subject}: "))

    return run


def test_a_sound_chain_passes_and_nothing_is_left_behind(doctor, flat, address, tmp_path):
    shutil.copy(flat.model, tmp_path / "model.onnx")
    with Mosquitto(tmp_path) as broker, Feeder(address, flat.steps):
        status, said = doctor(tmp_path / "model.onnx", PHONE_FLAG, "--mqtt", broker.url, seconds=60)
        with Subscriber(broker.port) as subscriber:
            subscriber.client.publish("marker", "x")
            subscriber.wait("marker")
            assert len(subscriber.messages) == 1
    assert status == 0
    for subject in ("settings", "site", "model", "keys", "broker", "router a", "router b", "router c", "channel"):
        assert said(subject).startswith("ok"), subject
    assert said("device phone") == "ok    device phone: is heard by a, b, c"
    assert not list(tmp_path.glob("*.json"))


def test_a_dead_router_a_wrong_channel_a_misnamed_agent_and_an_unheard_device(doctor, flat, address, site_file):
    def mistune(router, frame):
        if router == "b":
            frame[:, 14:16] = list(chanspec(36, 80).to_bytes(2, "little"))
        return frame

    with Feeder(address, {"a": flat.steps["a"], "b": flat.steps["b"], "C3": flat.steps["c"]}) as feeder:
        feeder.alter = mistune
        heard = "ok    router a", "36/80", "'C3'"
        status, said = doctor(site_file, PHONE_FLAG, "--device=tag=02:00:00:00:00:09", seconds=2, until=heard)
    assert status == 1
    assert said("router a").startswith("ok")
    assert said("router b").startswith("FAIL") and "36/80" in said("router b")
    assert not said("channel")  # It is neither right, nor a second fault.
    assert said("router c").startswith("FAIL  router c: its agent sends nothing")
    assert "'C3' is not in the site" in said("hub")
    assert said("device tag").startswith("FAIL") and "bundled" in said("device tag")
    assert "Wi-Fi 6 or 7" in said("device tag") and "802.11ac" in said("device tag")
    assert said("model").startswith("warn") and "trainer fit" in said("model")


def test_frames_of_other_senders_do_not_count_as_heard(doctor, flat, address, site_file):
    with Feeder(address, flat.steps):
        _, said = doctor(
            site_file, "--device=tag=02:00:00:00:00:09", seconds=1, until=["ok    channel", "warn  router a"]
        )
    assert said("channel").startswith("ok")
    assert said("router a").startswith("warn") and "hears no listed device" in said("router a")


def test_a_damaged_or_outdated_model_and_unplaced_routers(doctor, flat, site_file):
    site_file.with_name("model.onnx").write_bytes(flat.model.read_bytes()[:500])
    status, said = doctor(site_file)
    assert status == 1 and said("model").startswith("FAIL") and "damaged" in said("model")
    assert doctor(site_file.with_name("model.onnx"))[0] == 2
    shutil.copy(flat.model, site_file.with_name("model.previous.onnx"))
    assert doctor(site_file.with_name("model.onnx"))[1]("model").count("FAIL  model: the previous one is used") == 1

    shutil.copy(flat.model, site_file.with_name("model.onnx"))
    site_file.write_text(site_file.read_text().replace(", yaw = 30", ""))
    _, said = doctor(site_file)
    assert "another plan" in said("model") and "no position or yaw for a," in said("site")
    assert said("devices").startswith("FAIL  devices: none is listed")
    assert doctor(site_file, settings="rate_hs = 1")[0] == 2


def test_keys_that_are_missing_spare_exposed_or_unknown(doctor, address, site_file, tmp_path):
    keys = tmp_path / "keys"
    status, said = doctor(site_file, "--keys", keys)
    assert status == 1 and "csiloc keys add" in said("keys") and "correct the keys" in said("routers")
    for router in ("a", "b", "old"):
        add_key(keys, router)
    (keys / "hub.secret").chmod(0o640)
    with zmq.Context() as context, context.socket(zmq.PUSH) as agent:
        agent.curve_publickey, agent.curve_secretkey = zmq.curve_keypair()
        agent.curve_serverkey, agent.linger = router_secret(keys, "a").hub.encode(), 0
        agent.connect(address)
        _, said = doctor(site_file, "--keys", keys, seconds=1.5, until=["refusing a router's key"])
    assert "FAIL" not in said("hub")
    for router in "abc":  # Only one agent called, and nothing says whose it is.
        assert "refusing a router's key; if that is this router's" in said(f"router {router}")
        assert "cable" not in said(f"router {router}")
    for complaint in ("none for c;", "lets in old", "chmod 600"):
        assert complaint in said("keys")


def test_new_keys_under_installed_routers_are_not_called_ok(doctor, flat, address, site_file, tmp_path):
    installed = {router: add_key(tmp_path / "first", router) for router in "abc"}
    for router in "abc":
        add_key(tmp_path / "second", router)
    with Feeder(address, flat.steps, keys=installed):
        _, said = doctor(site_file, "--keys", tmp_path / "second", seconds=1, until=["restore the keys"])
    assert said("keys").startswith("FAIL") and "restore the keys" in said("keys") and "ok  " not in said("keys")


def test_each_way_that_a_broker_fails(doctor, site_file, tmp_path, monkeypatch):
    def verdict(url, user=None, password="right"):
        (tmp_path / "password").write_text(password)
        settings = f'[mqtt]\nusername = "{user}"\npassword_file = "password"' if user else ""
        return doctor(site_file, "--mqtt", url, settings=settings)[1]("broker")

    (tmp_path / "users").write_text("hub:right\nguest:right\n")
    subprocess.run([need("mosquitto_passwd"), "-U", tmp_path / "users"], check=True)
    (tmp_path / "access").write_text("user hub\ntopic readwrite csiloc/#\n")
    with Mosquitto(tmp_path, [f"password_file {tmp_path}/users", f"acl_file {tmp_path}/access"]) as broker:
        assert verdict(broker.url, "hub").startswith("ok")
        assert "refused the login" in verdict(broker.url, "hub", "wrong")
        assert "TLS" in verdict(broker.url.replace("mqtt:", "mqtts:"))
        monkeypatch.setattr("edge.doctor.broker.TIMEOUT_S", 1.0)
        assert "readwrite csiloc/flat/#" in verdict(broker.url, "guest")
    assert "cannot be reached" in verdict(broker.url)
    monkeypatch.setattr("edge.doctor.broker.TIMEOUT_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        assert "does not answer as a broker" in verdict(f"mqtt://127.0.0.1:{mute.getsockname()[1]}")


def test_a_running_hub_is_asked_through_its_page(doctor, flat, address, tmp_path):
    with serving(flat.model, listen=address, web_token_file=tmp_path / "token") as client, Feeder(address, flat.steps):
        bearer = {"Authorization": f"Bearer {(tmp_path / 'token').read_text().strip()}"}
        client.get("health", lambda it: it.get("state") == "ok" and it["devices"]["phone"]["home"], **bearer)
        web = f"--web=127.0.0.1:{client.port}"
        status, said = doctor(flat.model, web, settings='web_token_file = "token"')
        assert (status, said("device phone")) == (0, "ok    device phone: is located")
        assert said("hub").startswith("ok    hub: runs")
        assert "needs the token" in doctor(flat.model, web)[1]("routers")
        assert "give the running hub's --web" in doctor(flat.model)[1]("routers")


def test_a_running_hub_is_asked_through_its_broker_or_metrics(doctor, flat, address, tmp_path, site_file):
    metrics = Metrics(Address("127.0.0.1", 0))
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as subscriber,
        running_hub(flat.model, metrics, listen=address, mqtt=Mqtt(Address("127.0.0.1", broker.port))),
        Feeder(address, flat.steps),
    ):
        subscriber.wait("+/+/device/phone/presence", lambda message: message.text == "home")
        for router in "abc":
            subscriber.wait(f"+/+/router/{router}/health", lambda it: it.json["state"] == "ok" and it.json["heard"])
        _, said = doctor(flat.model, "--mqtt", broker.url)
        assert said("device phone").startswith("ok") and "FAIL" not in said("router c") != ""
        _, said = doctor(flat.model, PHONE_FLAG, "--metrics", metrics.address)
        assert said("router c").startswith("ok") and "not checked" in said("device phone")
        site_file.write_text(site_file.read_text().replace('"flat"', '"loft"'))
        assert "serves 'flat', not 'loft'" in doctor(site_file, "--metrics", metrics.address)[1]("hub")


def test_a_floor_without_a_router_or_stairs_is_named(doctor, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE_TOML)
    assert "warn" not in doctor(tmp_path / "site.toml")[1]("floors")
    (tmp_path / "site.toml").write_text(HOUSE_TOML.replace('floor = "upper"', 'floor = "ground"').replace("stair", "#"))
    said = doctor(tmp_path / "site.toml")[1]("floors")
    assert "no router is on upper" in said and "no stairs lead up to upper" in said


def test_a_folders_hub_is_asked_through_its_https_page(doctor, site_file, address):
    need("openssl")
    add_key(site_file.with_name("keys"), "a")
    with serving(site_file, listen=address, https=True, state=site_file.with_name("state.json")) as client:
        client.get("health", lambda health: health["routers"])
        _, said = doctor(site_file.parent, "--web", client.port, "--https")
    assert "runs, and listens" in said("hub") and "none for b, c" in said("keys")


@pytest.mark.parametrize(("code", "level"), [("overload", WARN), ("late", WARN), ("failure", FAIL)])
def test_overload_is_a_warning_like_late_frames_and_not_a_failure(code, level):
    health = blank_report() | {"site": "home", "problems": [{"code": code, "message": "the problem; its fix"}]}
    assert Finding(level, "hub", "the problem; its fix") in judge(health, Site("home", (), ()), Settings())


def test_the_help_keeps_the_word_fix_for_positions(capsys):
    with pytest.raises(SystemExit):
        main(["doctor", "--help"])
    assert "remedy" in (words := capsys.readouterr().out.split()) and "fix" not in words


def test_one_fault_counts_once_although_the_hub_and_the_doctor_both_see_it(site_file):
    site_file.with_name("state.json").write_text('{"format": 1, "away_when_outside": "yes"}')
    dead = Mqtt(Address("127.0.0.1", free_port()))
    with serving(site_file, mqtt=dead, state=site_file.with_name("state.json")) as client:
        site_file.with_name("model.onnx").write_bytes(b"cut short")
        client.get("health", lambda health: codes(health) >= {"broker", "model_refused", "state"})
        findings = client.ask("POST", "/api/doctor").json["findings"]
    faults = [it["subject"] for it in findings if it["level"] == FAIL]
    assert faults == ["state", "model", "broker", "router a", "router b", "router c"]


def test_the_causes_of_silence_are_given_once_for_any_number_of_devices(doctor, flat, address, site_file):
    with Feeder(address, flat.steps):
        tags = [f"--device=tag{n}=02:00:00:00:01:0{n}" for n in range(3)]
        _, said = doctor(site_file, *tags, seconds=1, until=[f"warn  router {name}" for name in "abc"])
    assert "Wi-Fi 6" in said("device tag0") and "Wi-Fi 6" in said("router a")
    assert said("device tag2") == "FAIL  device tag2: is not heard; see device tag0"
    assert said("router c").endswith("hears no listed device; see router a")
