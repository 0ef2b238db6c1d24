"""The Home Assistant app, beside a stand-in for the Supervisor. Nothing here builds an image or calls the real one."""

import json
import os
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pytest
import yaml

from edge import __version__
from edge.cli import main
from edge.hub.config.settings import Address, Mqtt, Settings
from edge.service import supervisor
from tests.support.hub.supervisor import HOST, PREFIX, TOKEN, Supervisor
from tests.support.tools import need
from tests.support.web import serving

ROOT = Path(__file__).parents[2]
APP = yaml.safe_load((ROOT / "config.yaml").read_text())
SERVICE = {"host": "127.0.0.1", "port": 1883, "ssl": False, "username": "addons", "password": "p", "protocol": "3.1.1"}


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    with Supervisor(SERVICE) as running:
        monkeypatch.setattr(supervisor, "SUPERVISOR", Address(HOST, running.port))
        monkeypatch.setattr(supervisor, "PAUSE_S", 0)
        yield running


def test_the_repository_has_one_app_of_this_version_whose_folder_holds_all_that_its_build_copies():
    found = []
    for folder, below, names in os.walk(ROOT):
        below[:] = [name for name in below if not name.startswith(".") and name not in ("node_modules", "build")]
        found += [Path(folder, name) for name in names if name in ("config.yaml", "config.yml", "config.json")]
    assert found == [ROOT / "config.yaml"]
    assert yaml.safe_load((ROOT / "repository.yaml").read_text())["name"]
    assert {"name", "slug", "description", "arch"} <= set(APP) and APP["version"] == __version__
    assert APP["ingress"] and APP["ingress_stream"] and APP["services"] == ["mqtt:want"]
    copied = [line.split()[1] for line in (ROOT / "Dockerfile").read_text().splitlines() if line.startswith("COPY ")]
    let_in = (ROOT / ".dockerignore").read_text().splitlines()
    assert all(f"!{it}" in let_in and (ROOT / it).exists() for it in copied if it not in (".", "--from=build"))


def test_started_by_the_supervisor_the_image_runs_the_app_in_its_data_at_the_port_of_ingress(tmp_path):
    (tmp_path / "home/survey").mkdir(parents=True)  # An empty one would go to a user who cannot enter tmp_path.
    (tmp_path / "bin").mkdir()
    for tool in ("id", "stat", "ls", "mkdir", "setpriv"):  # So that no real csiloc can be found.
        (tmp_path / "bin" / tool).symlink_to(need(tool))
    (tmp_path / "bin/csiloc").write_text('#!/bin/sh\necho "$PWD" "$@"\n')
    (tmp_path / "bin/csiloc").chmod(0o755)
    command = [need("sh"), ROOT / "deploy/container/hub.sh", "csiloc", "hub", "."]
    environment = {"PATH": str(tmp_path / "bin"), "APP_DATA": str(tmp_path)}
    said = subprocess.check_output(command, env=environment | {"SUPERVISOR_TOKEN": TOKEN}, text=True)
    assert said == f"{tmp_path}/home app . --web 0.0.0.0:{APP['ingress_port']}\n"
    assert subprocess.check_output(command, env=environment, cwd=tmp_path, text=True) == f"{tmp_path} hub .\n"


def test_without_the_supervisors_token_it_is_not_the_app(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("SUPERVISOR_TOKEN", raising=False)
    assert main(["app", str(tmp_path / "home")]) == 2
    assert "run `csiloc hub`" in capsys.readouterr().err and not (tmp_path / "home").exists()


def test_the_broker_is_the_supervisors_unless_the_operator_has_chosen_one(tmp_path):
    settings = supervisor.as_app(plain := Settings(state=tmp_path / "state.json"), TOKEN)
    assert settings.mqtt == Mqtt(Address("127.0.0.1", 1883), False, "addons", "p", home_assistant="homeassistant")
    assert settings.ingress == HOST
    own = Mqtt(Address("127.0.0.1", 1884))
    assert supervisor.as_app(Settings(mqtt=own), TOKEN).mqtt == own
    plain.state.write_text(json.dumps({"format": 1, "broker": {"url": "mqtt://127.0.0.1:1885"}}))
    assert supervisor.as_app(plain, TOKEN).mqtt is None  # So that the page's choice fills it in.


@pytest.mark.parametrize(
    ("service", "token", "reason"),
    [(None, TOKEN, "Service not enabled"), (SERVICE, "wrong", "JSONDecodeError"), ({"port": 1}, TOKEN, "KeyError")],
)
def test_the_app_starts_without_a_broker_and_says_why(stand_in, caplog, service, token, reason):
    stand_in.mqtt = service
    settings = supervisor.as_app(Settings(), token)
    assert (settings.mqtt, settings.ingress) == (None, HOST)
    assert reason in caplog.text and "Mosquitto" in caplog.text and token not in caplog.text


def ask(client, source, method="GET", route="/api/live", **headers):
    with closing(HTTPConnection("127.0.0.1", client.port, source_address=(source, 0))) as connection:
        connection.request(method, route, headers={"Host": "homeassistant.example:8123"} | headers)
        answer = connection.getresponse()
        return answer.status, answer.headers["Content-Security-Policy"].rpartition("frame-ancestors ")[2], answer.read()


def test_ingress_is_trusted_only_from_the_supervisors_address_and_only_as_the_app(site_file):
    token, passed_on = site_file.with_name("token"), {"X-Ingress-Path": PREFIX, "X-Forwarded-For": HOST}
    with serving(site_file, web_token_file=token) as client:
        assert ask(client, HOST, **passed_on)[:2] == (401, "'none'")
    with serving(site_file, web_token_file=token, ingress=HOST) as client:
        assert ask(client, "127.0.0.1", **passed_on)[:2] == ask(client, HOST)[:2] == (401, "'none'")
        status, framers, body = ask(client, HOST, **passed_on)
        assert (status, framers, json.loads(body)["private"]) == (200, "'self'", False)
        assert json.loads(ask(client, HOST, Referer="https://home.example/", **passed_on)[2])["private"]
        passed_on["X-Forwarded-Host"] = "home.example"
        for origin, status in {"https://home.example": 200, "https://other.example": 403}.items():
            assert ask(client, HOST, "DELETE", "/api/picture", Origin=origin, **passed_on)[0] == status
