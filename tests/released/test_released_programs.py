"""Programs written against a release's manual keep working. `surface.py` made each release's JSON file."""

import json
import shutil
from pathlib import Path

import pytest

from edge.hub.config.settings import read_settings
from tests.released import surface
from tests.support.web import serving


@pytest.fixture(params=["554913d", "813deea"])
def release(request):
    return json.loads(Path(__file__).with_name(f"{request.param}.json").read_text())


def test_every_documented_function_takes_the_arguments_that_it_took(release):
    for path, then in release["python"].items():
        now = surface.parameters(path)
        assert [it[:2] for it in now[: len(then)]] == [it[:2] for it in then], path
        assert {name for name, _, required in now if required} <= {name for name, _, required in then if required}, path


def test_every_command_takes_the_flags_that_it_took_and_requires_no_more(release):
    now = surface.commands()
    for command, flags in release["commands"].items():
        assert flags.keys() <= now[command].keys(), command
        assert all(flags.get(flag) for flag, required in now[command].items() if required), command


def test_every_documented_route_is_served(release, site_file):
    with serving(site_file) as client:
        for method, path in release["routes"]:
            assert method in client.ask("OPTIONS", path).headers.get("Allow", "").split(","), path


def test_the_manuals_programs_run(release, flat, site_file, monkeypatch, capsys):
    monkeypatch.chdir(site_file.parent)
    shutil.copytree(flat.survey, "survey")
    Path("model.onnx").symlink_to(flat.model)
    for example in release["examples"]:
        exec(example.replace("ap1.pcap", "a.pcap"), {})
        assert capsys.readouterr().out


def test_the_manuals_settings_mean_what_they_meant(release, tmp_path):
    (tmp_path / "hub.toml").write_text(release["settings"])
    for name in ("mqtt.password", "mqtt-password", "broker.crt", "ca.pem"):
        (tmp_path / name).write_text("sesame")
    settings = read_settings(tmp_path / "hub.toml")
    assert (settings.listen, settings.keys, settings.mqtt.password) == (
        "tcp://0.0.0.0:5555",
        tmp_path / "keys",
        "sesame",
    )
    devices = [(it.name, it.mac, it.address, it.position) for it in settings.devices]
    assert devices == [("phone", 0x021A2B3C4D5E, "192.168.1.40", None), ("beacon", 0x021A2B3C4D60, None, (4, 2.5))]
